//! Floor keys, which come in and never go out, not even in an error.

use mcptt_wire::srtcp::MasterKey;
use serde::Deserialize;
use serde_json::Value;
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{AdditionalProperties, ObjectBuilder, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use crate::problem::Problem;

const PARTS: [(&str, &str); 3] = [
    ("key", "The master key: 32 hexadecimal digits."),
    ("salt", "The master salt: 24 hexadecimal digits."),
    ("mki", "The key's ID in each packet: up to 8 pairs of hexadecimal digits. By default, none."),
];

/// Any JSON, to be checked here, since Serde's errors quote the value that they reject.
#[derive(Deserialize)]
#[serde(transparent)]
pub(crate) struct FloorKey(pub(super) Value);

impl FloorKey {
    /// The key. Errors name their field after `prefix`.
    pub(crate) fn check(&self, prefix: &str) -> Result<MasterKey, Problem> {
        let invalid = |part: &str, why: &dyn std::fmt::Display| {
            Problem::invalid(format!("{prefix}.{part}").trim_matches('.'), why)
        };
        let Value::Object(fields) = &self.0 else {
            return Err(invalid("", &"must be an object with key, salt and mki"));
        };
        if let Some(unknown) = fields.keys().find(|it| !PARTS.iter().any(|(name, _)| name == it)) {
            return Err(invalid(unknown, &"unknown; expected key, salt or mki"));
        }
        let text = |part| match fields.get(part) {
            None | Some(Value::Null) => Ok(""),
            Some(Value::String(digits)) => Ok(digits.as_str()),
            Some(_) => Err(invalid(part, &"must be a string of hexadecimal digits")),
        };
        MasterKey::from_hex(text("key")?, text("salt")?, text("mki")?)
            .map_err(|error| invalid(error.field(), &error))
    }
}

impl ToSchema for FloorKey {}

impl PartialSchema for FloorKey {
    fn schema() -> RefOr<Schema> {
        let meaning = "The SRTCP key (AEAD_AES_128_GCM) of a participant's floor messages.";
        let object = ObjectBuilder::new()
            .description(Some(meaning))
            .additional_properties(Some(AdditionalProperties::FreeForm(false)));
        let add = |object: ObjectBuilder, (name, meaning)| {
            let part = ObjectBuilder::new().schema_type(Type::String).description(Some(meaning));
            object.property(name, part)
        };
        PARTS.into_iter().fold(object, add).required("key").required("salt").into()
    }
}
