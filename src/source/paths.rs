//! The paths that a location stands for: a file, a folder, a glob or a list of those.
//!
//! All of them are found by one listing, of the folder that they share. So `logs/{a,b}/*.csv` has
//! the root `logs`, and two branches below it: `a` with the pattern `*.csv`, and `b` with the same.

use glob::Pattern;

use crate::error::{Error, ErrorKind, Result};
use crate::storage::{Access, Location, Storage};

const WILDCARDS: [char; 3] = ['*', '?', '['];
/// How many paths a list may have, or braces may stand for.
const MOST_PATHS: usize = 4096;

/// The location that stands for a list of paths, which is the list as JSON.
pub fn location_of_list(paths: &[String]) -> String {
    match paths {
        [path] => path.clone(),
        _ => serde_json::Value::from(paths).to_string(),
    }
}

/// The paths of a location that is a list.
pub(super) fn list_in(location: &str) -> Option<Vec<String>> {
    location.starts_with("[\"").then(|| serde_json::from_str(location).ok()).flatten()
}

/// One path or glob, below the root that all share.
#[derive(Debug, Clone)]
pub(super) struct Branch {
    /// The position in the list of the path that it comes from.
    pub item: usize,
    /// Whether it is a path in a bucket with its braces taken as part of its name.
    pub has_literal_braces: bool,
    /// The path from the root to the first wildcard.
    base: String,
    /// One pattern for each level below that.
    levels: Vec<Pattern>,
}

/// The root and the branches of a location. With `is_first_edition`, braces are no wildcards, and
/// brackets always are unless the whole path exists.
pub(super) fn parse(
    location: &str,
    storage: &Storage,
    is_first_edition: bool,
) -> Result<(Location, Vec<Branch>)> {
    let literal_end = |path: &str| match existing_length(path, storage) {
        length if is_first_edition && length < path.len() => 0,
        length => length,
    };
    let mut found = Vec::new();
    for (item, path) in list_in(location).unwrap_or(vec![location.to_owned()]).iter().enumerate() {
        let from = if is_first_edition { path.len() } else { literal_end(path) };
        let expanded = without_braces(path, from).ok_or_else(too_many)?;
        for own in &expanded {
            found.push(split(own, literal_end(own), item, storage)?);
        }
        // No look at a disk tells whether a bucket has such a name, so the listing must.
        if expanded.len() > 1
            && let Ok((start, branch)) = split(path, 0, item, storage)
            && start.local_path().is_none()
        {
            found.push((start, Branch { has_literal_braces: true, ..branch }));
        }
        if found.len() > MOST_PATHS {
            return Err(too_many());
        }
    }

    let root = shared_folder(found.iter().map(|(start, _)| start), storage).ok_or_else(|| {
        ErrorKind::FeatureNotSupported
            .error(format!("the paths of {location} are not in one folder that may be read"))
            .with_hint("Read them apart, and join the rows with UNION ALL.")
    })?;
    let below = |(start, branch): (Location, Branch)| Branch {
        base: root.relative(&start).unwrap_or_default().to_owned(),
        ..branch
    };
    let branches = found.into_iter().map(below).collect();
    Ok((root, branches))
}

fn too_many() -> Error {
    ErrorKind::ProgramLimitExceeded
        .error(format!("a list or braces may stand for at most {MOST_PATHS} paths"))
        .with_hint("Name a folder, or a glob with *.")
}

/// The length of the longest start of a path that looks like a glob but exists on the disk, or 0.
fn existing_length(path: &str, storage: &Storage) -> usize {
    let ends = [path.len()].into_iter().chain(path.rmatch_indices('/').map(|(slash, _)| slash));
    let mut ends = ends.take_while(|&end| path[..end].contains(['*', '?', '[', '{']));
    let exists = |end: &usize| {
        let place = storage.resolve(&path[..*end], Access::Read).ok();
        place.and_then(|place| place.local_path()).is_some_and(|path| path.exists())
    };
    ends.find(exists).unwrap_or(0)
}

/// The place before a path's first wildcard after `from`, and the branch from there.
fn split(path: &str, from: usize, item: usize, storage: &Storage) -> Result<(Location, Branch)> {
    let mut branch =
        Branch { item, has_literal_braces: false, base: String::new(), levels: vec![] };
    let Some(wildcard) = path[from..].find(WILDCARDS) else {
        return Ok((storage.resolve(path, Access::Read)?, branch));
    };
    let (start, patterns) =
        path.split_at(path[..from + wildcard].rfind('/').map_or(0, |at| at + 1));
    for pattern in patterns.split('/').filter(|pattern| !pattern.is_empty()) {
        branch.levels.push(Pattern::new(pattern).map_err(|error| {
            ErrorKind::InvalidName.error(format!("bad glob \"{path}\": {}", error.msg))
        })?);
    }
    Ok((storage.resolve(if start.is_empty() { "." } else { start }, Access::Read)?, branch))
}

/// The innermost place that is or holds all of some places, if SQL may read it.
fn shared_folder<'a>(
    mut places: impl Iterator<Item = &'a Location>,
    storage: &Storage,
) -> Option<Location> {
    let first = places.next()?;
    let mut root = first.clone();
    for place in places {
        while root.relative(place).is_none() {
            root = (!root.path().is_root()).then(|| root.parent())?;
        }
    }
    (root == *first || storage.resolve(&root.to_string(), Access::Read).is_ok()).then_some(root)
}

/// The paths that a path stands for, with the braces after `from` expanded. `None` if too many.
fn without_braces(path: &str, from: usize) -> Option<Vec<String>> {
    let mut done = Vec::new();
    let mut waiting = vec![path.to_owned()];
    while let Some(path) = waiting.pop() {
        let Some(marks) = first_choice(&path, from) else {
            done.push(path);
            continue;
        };
        let before = &path[..*marks.first()?];
        let after = &path[marks.last()? + 1..];
        for pair in marks.windows(2).rev() {
            waiting.push(format!("{before}{}{after}", &path[pair[0] + 1..pair[1]]));
            if done.len() + waiting.len() > MOST_PATHS {
                return None;
            }
        }
    }
    Some(done)
}

/// The positions of the braces and commas of the first choice that is closed. Braces with no comma
/// are part of a name, and so is any one character in brackets.
fn first_choice(path: &str, from: usize) -> Option<Vec<usize>> {
    let bytes = path.as_bytes();
    let mut open: Vec<Vec<usize>> = Vec::new();
    for (at, byte) in bytes.iter().enumerate().skip(from) {
        if bytes[..at].ends_with(b"[") && bytes[at + 1..].starts_with(b"]") {
            continue;
        }
        match (byte, open.last_mut()) {
            (b'{', _) => open.push(vec![at]),
            (b',', Some(marks)) => marks.push(at),
            (b'}', Some(marks)) if marks.len() > 1 => {
                marks.push(at);
                return open.pop();
            }
            (b'}', _) => drop(open.pop()),
            _ => {}
        }
    }
    None
}

/// What follows a folder in a path, if the path is or lies in that folder.
fn after<'a>(path: &'a str, folder: &str) -> Option<&'a str> {
    let rest = path.strip_prefix(folder)?;
    if rest.is_empty() || folder.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
}

/// Paths here are relative to the root.
impl Branch {
    /// Whether it is just the root.
    pub fn is_root(&self) -> bool {
        self.base.is_empty() && self.levels.is_empty()
    }

    /// Whether a file or folder is in it, or is a folder on the way to it.
    pub fn may_take_in(&self, path: &str) -> bool {
        match after(path, &self.base) {
            Some(rest) => self.levels.is_empty() || self.progress(rest).contains(&true),
            None => after(&self.base, path).is_some(),
        }
    }

    pub fn takes_in(&self, file: &str) -> bool {
        after(file, &self.base).is_some_and(|rest| self.progress(rest).last() == Some(&true))
    }

    /// Whether it asks for a name that is otherwise hidden, by spelling out how that begins.
    pub fn asks_for(&self, path: &str, name: &str) -> bool {
        let asks = |level: &Pattern| level.as_str().starts_with(['_', '.']) && level.matches(name);
        after(&self.base, path).is_some() || self.levels.iter().any(asks)
    }

    /// Whether its last pattern has a dot, and so speaks of extensions.
    pub fn has_extension(&self) -> bool {
        self.levels.last().is_some_and(|last| last.as_str().contains('.'))
    }

    /// Whether it is the path of a file, or a glob that picks the file by its extension.
    pub fn names(&self, file: &str) -> bool {
        let Some(last) = self.levels.last() else { return file == self.base };
        let name = file.rsplit('/').next().unwrap_or(file);
        self.has_extension()
            && !last.as_str().ends_with(".*")
            && matches(last, name)
            && self.takes_in(file)
    }

    /// Whether a name is one of its patterns, letter for letter, as `run[1]` is.
    pub fn spells(&self, name: &str) -> bool {
        name.contains('[') && self.levels.iter().any(|level| level.as_str() == name)
    }

    /// The same, with the patterns that `is_name` picks standing only for themselves.
    pub fn with_names(&self, is_name: impl Fn(&str) -> bool) -> Self {
        let literal = |level: &Pattern| {
            let escaped = is_name(level.as_str()).then(|| Pattern::escape(level.as_str()));
            escaped.and_then(|text| Pattern::new(&text).ok()).unwrap_or_else(|| level.clone())
        };
        Self { levels: self.levels.iter().map(literal).collect(), ..self.clone() }
    }

    /// For each count of levels, whether that many can match a path below the base. A matched
    /// folder matches all that it holds.
    fn progress(&self, path: &str) -> Vec<bool> {
        let levels = &self.levels;
        let is_deep = |level: usize| levels.get(level).is_none_or(|own| own.as_str() == "**");
        let pass_deep = |reached: &mut Vec<bool>| {
            (0..levels.len()).for_each(|at| reached[at + 1] |= reached[at] && is_deep(at))
        };
        let mut reached = vec![false; levels.len() + 1];
        reached[0] = true;
        pass_deep(&mut reached);
        for name in path.split('/').filter(|name| !name.is_empty()) {
            for at in (0..=levels.len()).rev() {
                reached[at] = (reached[at] && is_deep(at))
                    || (at > 0 && reached[at - 1] && matches(&levels[at - 1], name));
            }
            pass_deep(&mut reached);
        }
        reached
    }
}

/// `*.csv` finds `A.CSV`, since the letter case of an extension is an accident.
fn matches(level: &Pattern, name: &str) -> bool {
    let lowered = |(stem, extension): (&str, &str)| format!("{stem}.{}", extension.to_lowercase());
    level.as_str() == name
        || level.matches(name)
        || name.rsplit_once('.').is_some_and(|parts| level.matches(&lowered(parts)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn braces_stand_for_each_of_their_choices() {
        let expanded = |path| without_braces(path, 0).unwrap().join(" ");
        assert_eq!(expanded("{a,b}/{1,2}.csv"), "a/1.csv a/2.csv b/1.csv b/2.csv");
        assert_eq!(expanded("a{,.{x}}"), "a a.{x}");
        assert_eq!(expanded("{a}[{]b,c}{d,"), "{a}[{]b,c}{d,");
        assert_eq!(without_braces(&"{a,b}".repeat(13), 0), None);
    }
}
