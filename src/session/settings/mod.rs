//! A session's settings. A bad value changes nothing, and no setting reaches a file or another
//! session.

mod known;
mod units;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::SessionState;

pub use known::REPORTED;
use known::{KNOWN, Takes};
pub use units::{is_utf8, parse_size};

use super::indexing::{DisplayMode, IndexSettings};
use crate::binder::SessionSettings;
use crate::cures::IGNORED_SWITCH;
use crate::error::{Error, ErrorKind, Result};
use crate::frugal::Frugality;
use crate::functions::zone_named;
use crate::value::temporal::zone::Zone;
use crate::value::temporal::{DateOrder, InputSettings};
use crate::value::{OutputSettings, TextStyle, parse_boolean};

pub const READ_ONLY: &str = "transaction_read_only";
/// The settings that belong to one transaction. Each has a default, which the next one starts from.
pub const MODES: [&str; 3] = [READ_ONLY, "transaction_isolation", "transaction_deferrable"];

/// DataFusion's settings that a session may change, beside its optimizer's switches, with the most
/// that each takes.
const TUNABLE: [(&str, u64); 8] = [
    ("datafusion.execution.batch_size", 1 << 20),
    ("datafusion.execution.target_partitions", 1024),
    ("datafusion.execution.parquet.pushdown_filters", 0),
    ("datafusion.execution.parquet.reorder_filters", 0),
    ("datafusion.explain.show_statistics", 0),
    ("datafusion.optimizer.hash_join_single_partition_threshold", u64::MAX),
    ("datafusion.optimizer.hash_join_single_partition_threshold_rows", u64::MAX),
    ("datafusion.optimizer.repartition_file_min_size", u64::MAX),
];

/// The settings of one session, as text and in the forms in which they are used.
#[derive(Clone)]
pub struct Settings {
    /// What differs from the defaults, by proper name.
    values: BTreeMap<String, String>,
    zone: String,
    pub index: IndexSettings,
    pub input: InputSettings,
    pub output: OutputSettings,
    pub timeout: Option<Duration>,
    pub idle_in_transaction: Option<Duration>,
    /// The session's own state, once it has changed one of DataFusion's settings.
    pub state: Option<Arc<SessionState>>,
}

impl Default for Settings {
    fn default() -> Self {
        let values = BTreeMap::new();
        Self {
            index: index_settings(&values),
            values,
            zone: "UTC".to_owned(),
            input: InputSettings::default(),
            output: OutputSettings::default(),
            timeout: None,
            idle_in_transaction: None,
            state: None,
        }
    }
}

fn value_in<'a>(values: &'a BTreeMap<String, String>, name: &str) -> &'a str {
    values.get(name).map(String::as_str).or_else(|| Some(known::find(name)?.1)).unwrap_or_default()
}

fn index_settings(values: &BTreeMap<String, String>) -> IndexSettings {
    let value = |name: &str| value_in(values, &format!("hyperspace.{name}"));
    let tag = |name: &str| {
        Some(value(&format!("explain.displayMode.highlight.{name}")).to_owned())
            .filter(|tag| !tag.is_empty())
    };
    IndexSettings {
        enabled: value("enabled") == "on",
        hybrid_scan: value("index.hybridscan.enabled") == "on",
        hybrid_scan_deletes: value("index.hybridscan.delete.enabled") == "on",
        buckets: value("index.numBuckets").parse().ok(),
        optimize_threshold: parse_size(value("index.optimize.fileSizeThreshold"))
            .unwrap_or_default(),
        cost_threshold: parse_size(value("planner.costThreshold")).unwrap_or_default(),
        frugality: parse_size(value("planner.frugalMemory"))
            .filter(|bytes| *bytes > 0)
            .map(|bytes| Frugality::new(usize::try_from(bytes).ok())),
        display_mode: match value("explain.displayMode") {
            "console" => DisplayMode::Console,
            "html" => DisplayMode::Html,
            _ => DisplayMode::Plaintext,
        },
        begin_tag: tag("beginTag"),
        end_tag: tag("endTag"),
        #[cfg(feature = "cluster")]
        spread_from: parse_size(value("cluster.threshold"))
            .filter(|_| value("cluster.enabled") == "on"),
        listing_ttl: known::duration(value("source.listingTtl")),
    }
}

fn proper_name(name: &str) -> String {
    let lower = name.to_lowercase();
    let name = lower
        .strip_prefix("spark.")
        .filter(|rest| rest.starts_with("hyperspace."))
        .unwrap_or(&lower);
    known::find(name).map_or(name, |known| known.0).to_owned()
}

fn unrecognized(name: &str) -> Error {
    ErrorKind::UndefinedObject
        .error(format!("unrecognized configuration parameter \"{name}\""))
        .with_hint("SHOW ALL lists the settings.")
}

fn invalid(name: &str, value: &str, expected: &str) -> Error {
    ErrorKind::InvalidParameterValue
        .error(format!("invalid value for parameter \"{name}\": \"{value}\""))
        .with_hint(format!("It takes {expected}."))
}

fn unchangeable(name: &str) -> Error {
    ErrorKind::CantChangeRuntimeParam.error(format!("parameter \"{name}\" cannot be changed"))
}

impl Settings {
    pub fn for_user(user: &str, read_only: bool) -> Self {
        let mut settings = Self::default();
        settings.values.insert("session_authorization".to_owned(), user.to_owned());
        if read_only {
            settings.values.insert("is_superuser".to_owned(), "off".to_owned());
        }
        settings
    }

    /// The value of a setting by its proper name.
    pub fn value(&self, name: &str) -> &str {
        value_in(&self.values, name)
    }

    /// A setting's proper name and its value.
    pub fn show(&self, name: &str, shared: &SessionState) -> Result<(String, String)> {
        let name = proper_name(name);
        let value = match self.values.get(&name) {
            Some(value) => Some(value.clone()),
            None if name.starts_with("datafusion.") => shared
                .config_options()
                .entries()
                .into_iter()
                .find(|entry| entry.key == name)
                .map(|entry| entry.value.unwrap_or_default()),
            None => known::find(&name).map(|known| known.1.to_owned()),
        };
        Ok((name.clone(), value.ok_or_else(|| unrecognized(&name))?))
    }

    pub fn all(&self) -> Vec<(String, String)> {
        KNOWN.iter().map(|known| (known.0.to_owned(), self.value(known.0).to_owned())).collect()
    }

    pub fn set(&mut self, name: &str, value: &str, shared: &SessionState) -> Result<()> {
        let name = proper_name(name);
        let mut value = match known::find(&name).map(|known| known.2) {
            Some(Takes::Nothing) if self.value(&name) != value => return Err(unchangeable(&name)),
            Some(takes) => {
                takes.accept(value).map_err(|expected| invalid(&name, value, &expected))?
            }
            None if name.starts_with("datafusion.") => self.tune(&name, value, shared)?,
            // As in PostgreSQL, an application may keep values of its own under a dotted name.
            None if name.contains('.') && !name.starts_with("hyperspace.") => value.to_owned(),
            None => return Err(unrecognized(&name)),
        };
        match name.as_str() {
            "TimeZone" => {
                let zone = zone_named(&value)?;
                self.output.time_zone = zone.parse()?;
                self.input.zone = Zone::Rules(self.output.time_zone);
                self.zone = zone;
            }
            "DateStyle" => {
                // A style with no order leaves the order as it is.
                let order = value.strip_prefix("ISO, ").and_then(DateOrder::named);
                self.input.order = order.unwrap_or(self.input.order);
                value = format!("ISO, {}", self.input.order.name());
            }
            "extra_float_digits" => self.output.extra_float_digits = value.parse().unwrap_or(1),
            "bytea_output" => self.output.escape_bytea = value == "escape",
            "idle_in_transaction_session_timeout" => {
                let limit = known::duration(&value);
                self.idle_in_transaction = Some(limit).filter(|limit| !limit.is_zero());
            }
            "statement_timeout" => {
                self.timeout = Some(known::duration(&value)).filter(|timeout| !timeout.is_zero())
            }
            _ => {}
        }
        if let Some(current) = name.strip_prefix("default_") {
            self.values.insert(current.to_owned(), value.clone());
        }
        let is_ours = name.starts_with("hyperspace.");
        self.values.insert(name, value);
        if is_ours {
            self.index = index_settings(&self.values);
        }
        Ok(())
    }

    /// These settings, with the transaction modes of `other`.
    pub fn with_modes_of(&self, other: &Self) -> Arc<Self> {
        let mut settings = self.clone();
        settings.values.extend(MODES.map(|mode| (mode.to_owned(), other.value(mode).to_owned())));
        Arc::new(settings)
    }

    fn tune(&mut self, name: &str, value: &str, shared: &SessionState) -> Result<String> {
        let (_, current) = self.show(name, shared)?;
        let is_switch = current == "true" || current == "false";
        let is_rule = is_switch
            && name.starts_with("datafusion.optimizer.")
            && !name.ends_with("skip_failed_rules");
        let most = TUNABLE.iter().find(|tunable| tunable.0 == name).map(|tunable| tunable.1);
        let most = most.or(is_rule.then_some(0)).ok_or_else(|| unchangeable(name))?;
        let accepted = match is_switch {
            true => parse_boolean(value)
                .map(|on| on.to_string())
                .ok_or_else(|| invalid(name, value, "on or off"))?,
            false if value.parse::<u64>().is_ok_and(|number| number <= most) => value.to_owned(),
            false => return Err(invalid(name, value, &format!("a whole number up to {most}"))),
        };
        if name == IGNORED_SWITCH {
            return Ok(accepted);
        }
        let mut state = self.state.as_deref().unwrap_or(shared).clone();
        state.config_mut().options_mut().set(name, &accepted)?;
        self.state = Some(Arc::new(state));
        Ok(accepted)
    }

    /// Takes the startup message's parameters, and the `-c name=value` in its `options`. Unknown
    /// names are passed over.
    pub fn apply_startup(
        &mut self,
        parameters: &[(String, String)],
        shared: &SessionState,
    ) -> Result<()> {
        for (name, value) in parameters {
            if name != "options" {
                self.set(name, value, shared).or_else(|error| {
                    if error.kind() == ErrorKind::UndefinedObject { Ok(()) } else { Err(error) }
                })?;
                continue;
            }
            for word in value.replace("\\ ", "\0").split_whitespace() {
                let word =
                    word.strip_prefix("-c").or_else(|| word.strip_prefix("--")).unwrap_or(word);
                if let Some((name, value)) = word.split_once('=') {
                    self.set(&name.replace('-', "_"), &value.replace('\0', " "), shared)?;
                }
            }
        }
        Ok(())
    }
}

impl SessionSettings for Settings {
    fn zone(&self) -> &str {
        &self.zone
    }

    fn date_order(&self) -> DateOrder {
        self.input.order
    }

    fn text_style(&self) -> TextStyle {
        TextStyle {
            extra_float_digits: self.output.extra_float_digits.min(1),
            escape_bytea: self.output.escape_bytea,
        }
    }

    fn setting(&self, name: &str, shared: &SessionState) -> Result<String> {
        Ok(self.show(name, shared)?.1)
    }
}
