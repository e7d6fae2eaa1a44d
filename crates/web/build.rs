//! Has a new file of the pages embedded, which the compiler would not notice by itself.

fn main() {
    println!("cargo::rerun-if-changed=assets");
}
