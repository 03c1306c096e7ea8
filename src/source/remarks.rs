//! What a reader of a source should know about how it was read: the files and lines that were
//! passed over, and the guesses that were made.
//!
//! Remarks hold for as long as their snapshot does. Each connection is told of them once, and
//! `hyperspace.tables` shows them.

use std::collections::BTreeMap;

/// How many files one remark names. The others are counted.
const MOST_NAMED: usize = 20;

/// Each remark, with the paths of the files that it is true of.
#[derive(Debug, Default)]
pub(super) struct Remarks(BTreeMap<String, Vec<String>>);

impl Remarks {
    /// Notes what was done with a file, in words that a colon and the names of files can follow,
    /// such as "skipped 2 lines above the header". Files with the same words are named together.
    pub fn note(&mut self, what: impl Into<String>, path: &str) {
        let paths = self.0.entry(what.into()).or_default();
        if paths.last().is_none_or(|last| last != path) {
            paths.push(path.to_owned());
        }
    }

    /// All remarks on one line. `None` if there is nothing to say.
    pub fn text(&self) -> Option<String> {
        let remarks = self.0.iter().map(|(what, paths)| format!("{what}: {}", naming(paths)));
        (!self.0.is_empty()).then(|| remarks.collect::<Vec<_>>().join("; "))
    }
}

fn naming(paths: &[String]) -> String {
    let named: Vec<_> = paths.iter().take(MOST_NAMED).map(|path| format!("\"{path}\"")).collect();
    match paths.len() - named.len() {
        0 => named.join(", "),
        others => format!("{} and {others} more", named.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_with_the_same_remark_are_named_together() {
        let mut remarks = Remarks::default();
        assert_eq!(remarks.text(), None);

        remarks.note("passed over", "a");
        remarks.note("guessed", "b");
        remarks.note("passed over", "c");
        remarks.note("passed over", "c");
        assert_eq!(remarks.text().unwrap(), r#"guessed: "b"; passed over: "a", "c""#);
    }

    #[test]
    fn a_long_list_is_cut_short() {
        let mut remarks = Remarks::default();
        (0..25).for_each(|number| remarks.note("passed over", &number.to_string()));
        assert!(remarks.text().unwrap().ends_with(r#""19" and 5 more"#));
    }
}
