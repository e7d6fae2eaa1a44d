//! Calls that are patched together.

use crate::*;

#[test]
fn the_controlling_call_has_every_turn_of_a_patch_and_the_other_has_its_own_talkers() {
    let cluster = cluster(2, 1);
    let api = cluster.api();
    let [upper, lower] = call_on_each_gateway(&api);
    let [x, a] =
        [(&upper, "x"), (&lower, "a")].map(|(it, name)| join(&api, it, name, Format::PCMU));
    let b = join(&api, &lower, "b", Format::PCMU);
    api.must("PUT", &format!("{lower}/merge"), json!({ "into": upper }));
    let speeches = [1, 2, 3].map(|seed| Speech::new(0.6, seed));
    speeches[0].take_turn(&x, &a);
    speeches[1].take_turn(&a, &x);
    a.heard();
    api.must("DELETE", &format!("{lower}/merge"), "");
    b.heard();
    speeches[2].take_turn(&b, &a);

    for (call, talkers, speeches) in
        [(&upper, ["x", "a"], &speeches[..2]), (&lower, ["a", "b"], &speeches[1..])]
    {
        let turns = record(&api, call);
        assert_eq!(summary(&turns, &["mcptt_id"]), talkers, "{turns:#?}");
        assert!(turns.iter().all(|turn| turn["until"].is_string()), "{turns:#?}");
        speeches.iter().zip(&turns).for_each(|(speech, turn)| speech.is_played_by(&api, turn));
    }
}

#[test]
fn a_turn_that_is_under_way_is_recorded_whole_across_a_patch() {
    let (_server, api) = host().serve(RECORDING);
    let ([x, _y], [a, b]) = (pair(&api, "upper"), pair(&api, "lower"));
    let speech = Speech::new(1.0, 1);
    let packets = speech.packets();
    a.press(0, "granted");
    say(&packets[..25], &a, &b);
    api.must("PUT", "lower/merge", json!({ "into": "upper" }));
    x.expect("taken");
    say(&packets[25..], &a, &x);
    finish(&a);

    let played = |call| -> Vec<_> {
        record(&api, call).iter().flat_map(|turn| play(&api, turn).samples).collect()
    };
    assert!(played("lower") == speech.sound().samples, "{:#?}", record(&api, "lower"));
    assert!(played("upper") == speech.sound().samples[25 * 160..], "{:#?}", record(&api, "upper"));
}
