//! What a connection brings to the index layers: its settings, and where its notices go.

use std::time::Duration;

use datafusion::execution::SessionState;

use crate::frugal::Frugality;
use crate::kind::Hybrid;
use crate::notice::Notices;
use crate::planner::{Highlight, PlanOptions};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DisplayMode {
    Plaintext,
    Console,
    Html,
}

/// A connection's `hyperspace.*` settings.
#[derive(Debug, Clone, PartialEq)]
pub struct IndexSettings {
    pub enabled: bool,
    pub hybrid_scan: bool,
    pub hybrid_scan_deletes: bool,
    /// `None` is `auto`.
    pub buckets: Option<usize>,
    pub optimize_threshold: u64,
    pub cost_threshold: u64,
    /// Set if every query is to have a frugal plan.
    pub frugality: Option<Frugality>,
    pub display_mode: DisplayMode,
    /// `None` is the display mode's own.
    pub begin_tag: Option<String>,
    pub end_tag: Option<String>,
    /// Work that reads this many bytes goes to the workers. With `None`, none does.
    #[cfg(feature = "cluster")]
    pub spread_from: Option<u64>,
    pub listing_ttl: Duration,
}

/// What a statement runs with.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub state: &'a SessionState,
    pub settings: &'a IndexSettings,
    pub notices: &'a Notices,
    pub frugality: Option<Frugality>,
}

impl IndexSettings {
    pub(super) fn plan_options(&self) -> PlanOptions {
        PlanOptions {
            enabled: self.enabled,
            cost_threshold: self.cost_threshold,
            hybrid: Hybrid { enabled: self.hybrid_scan, deletes: self.hybrid_scan_deletes },
        }
    }

    pub(super) fn highlight(&self) -> Highlight {
        let (begin, end, margin) = match self.display_mode {
            DisplayMode::Plaintext => ("* ", "", "  "),
            DisplayMode::Console => ("\x1b[42m", "\x1b[0m", ""),
            DisplayMode::Html => ("<b style=\"background:LightGreen\">", "</b>", ""),
        };
        Highlight {
            begin: self.begin_tag.as_deref().unwrap_or(begin).to_owned(),
            end: self.end_tag.as_deref().unwrap_or(end).to_owned(),
            margin,
            escape_html: self.display_mode == DisplayMode::Html,
        }
    }
}
