//! JSON files, with each fault named by its line and by the keys that lead to it.

use std::path::Path;

use serde::de::DeserializeOwned;

use crate::Fault;

/// `text` is that of `file`.
pub fn parse_json<T: DeserializeOwned>(file: &Path, text: &str) -> Result<T, Fault> {
    let fault = |keys: String, error: &serde_json::Error| {
        let described = error.to_string();
        let cause = described.split(" at line ").next().unwrap_or_default();
        let cause = if error.is_data() && keys != "." { format!("{keys}: {cause}") } else { cause.into() };
        Fault::at(file, error.line(), error.column(), cause)
    };
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut reader)
        .map_err(|error| fault(error.path().to_string(), error.inner()))?;
    reader.end().map_err(|error| fault(String::new(), &error))?;
    Ok(value)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    #[test]
    fn a_fault_names_its_keys_and_nothing_may_follow_the_value() {
        let fault =
            |text| super::parse_json::<BTreeMap<String, Vec<f64>>>("x.json".as_ref(), text).unwrap_err().to_string();
        assert!(fault(r#"{"demand": [1, "2"]}"#).starts_with("x.json, line 1, column 18: demand[1]: invalid type"));
        assert!(fault("{} {}").ends_with("trailing characters"));
    }
}
