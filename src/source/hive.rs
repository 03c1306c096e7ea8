//! Hive partition folders: `name=value` in a path is a column, URL-escaped, with one spelling for
//! NULL.

use datafusion::arrow::datatypes::DataType;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use super::file_names::is_hidden;

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
const ESCAPED: &AsciiSet = &CONTROLS
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'\'')
    .add(b'*')
    .add(b'/')
    .add(b':')
    .add(b'=')
    .add(b'?')
    .add(b'\\')
    .add(b'[')
    .add(b']')
    .add(b'^')
    .add(b'{');
/// The characters that can make a name a hidden one.
const HIDING: &AsciiSet = &CONTROLS.add(b'.').add(b'~').add(b'$');

/// The partition columns in a file's path, outermost first.
pub(super) fn folders(path: &str) -> Vec<(String, Option<String>)> {
    let decode = |text: &str| {
        percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), String::from)
    };
    let pairs = path
        .rsplit_once('/')
        .map_or("", |(folder, _)| folder)
        .split('/')
        .filter_map(|name| name.split_once('='));
    // DuckDB writes NULL as `NULL`.
    let value = |text: &str| (!matches!(text, NULL | "NULL")).then(|| decode(text));
    pairs
        .filter(|(name, _)| !name.is_empty())
        .map(|(name, text)| (decode(name), value(text)))
        .collect()
}

pub(super) fn folder(name: &str, value: Option<&str>) -> String {
    let value = match value {
        None => NULL.to_owned(),
        Some("NULL") => "%4EULL".to_owned(),
        Some(text) => utf8_percent_encode(text, ESCAPED).to_string(),
    };
    let folder = format!("{}={value}", utf8_percent_encode(name, ESCAPED));
    // Listings would pass over such a folder as `.k=1` or `k=draft~`.
    match is_hidden(&folder) {
        true => utf8_percent_encode(&folder, HIDING).to_string(),
        false => folder,
    }
}

/// The type of one value. Only a value that would be written back the same is typed, so `007` and
/// `1.10` are text.
pub(super) fn type_of(value: Option<&str>) -> DataType {
    let Some(text) = value.filter(|text| !text.is_empty()) else { return DataType::Null };
    if text.parse::<i64>().is_ok_and(|number| number.to_string() == text) {
        DataType::Int64
    } else if text.len() == 10 && text.parse::<chrono::NaiveDate>().is_ok() {
        DataType::Date32
    } else if text.len() >= 19
        && text.replacen(' ', "T", 1).parse::<chrono::NaiveDateTime>().is_ok()
    {
        DataType::Timestamp(datafusion::arrow::datatypes::TimeUnit::Microsecond, None)
    } else if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
        DataType::Boolean
    } else {
        DataType::Utf8View
    }
}
