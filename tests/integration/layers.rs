//! Each layer imports only from those that `src/lib.rs` lists before it.
//!
//! The sources are read as words and signs, with no comments or literals. Every path that climbs
//! to the crate's root is followed one step down again, to the layer that it names.

use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

/// The words and signs of Rust code. `::` is one sign, and a literal or comment is left out.
fn tokens(code: &str) -> Vec<&str> {
    static TOKEN: std::sync::LazyLock<Regex> = std::sync::LazyLock::new(|| {
        let comment = r"//[^\n]*|/\*.*?\*/";
        let raw_string = r###"b?r##".*?"##|b?r#".*?"#|b?r"[^"]*""###;
        let quoted = r#""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.[^']*)'"#;
        Regex::new(&format!(r"(?s){comment}|{raw_string}|{quoted}|(\w+|::|\S)")).unwrap()
    });
    TOKEN.captures_iter(code).filter_map(|found| Some(found.get(1)?.as_str())).collect()
}

/// Follows the path or the tree of paths at the start of `tokens`, from a module `depth` levels
/// below the root. Collects the names that it takes from the root.
fn follow<'a>(tokens: &[&'a str], depth: usize, names: &mut Vec<&'a str>) {
    match tokens {
        ["crate", rest @ ..] => descend(rest, 0, names),
        ["super", rest @ ..] => descend(rest, depth.saturating_sub(1), names),
        ["self", rest @ ..] => descend(rest, depth, names),
        ["{", ..] => {
            let mut nesting = 0;
            for (at, &token) in tokens.iter().enumerate() {
                nesting += i32::from(token == "{") - i32::from(token == "}");
                match (nesting, token) {
                    (0, _) => break,
                    (1, "{" | ",") => follow(&tokens[at + 1..], depth, names),
                    _ => {}
                }
            }
        }
        [name, ..] if depth == 0 && *name != "}" => names.push(name),
        _ => {}
    }
}

/// Goes on after one step of a path. An alias of the root would hide imports, so it counts as `*`.
fn descend<'a>(tokens: &[&'a str], depth: usize, names: &mut Vec<&'a str>) {
    match tokens {
        ["::", rest @ ..] => follow(rest, depth, names),
        ["as", ..] if depth == 0 => names.push("*"),
        _ => {}
    }
}

/// The names that the code of a module, `depth` levels below the root, takes from the root.
fn names_from_root(code: &str, depth: usize) -> Vec<&str> {
    let tokens = tokens(code);
    let mut names = Vec::new();
    // For each open brace, whether it is that of a module such as `mod tests {`.
    let mut braces = Vec::new();
    for at in 0..tokens.len() {
        match tokens[..=at] {
            [.., "mod", _, "{"] => braces.push(true),
            [.., "{"] => braces.push(false),
            [.., "}"] => drop(braces.pop()),
            [.., "::", _] => {}
            [.., "crate" | "super"] => {
                let inline_modules = braces.iter().filter(|is_module| **is_module).count();
                follow(&tokens[at..], depth + inline_modules, &mut names);
            }
            _ => {}
        }
    }
    names
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(&entry.unwrap().path())).collect(),
        Err(_) if path.is_file() && path.extension() == Some("rs".as_ref()) => vec![path.into()],
        Err(_) => Vec::new(),
    }
}

#[test]
fn each_layer_imports_only_from_those_before_it() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = fs::read_to_string(src.join("lib.rs")).unwrap();
    let root = tokens(&root);
    let layers: Vec<_> = root.windows(2).filter(|two| two[0] == "mod").map(|two| two[1]).collect();
    assert!(layers.len() > 10, "{layers:?}");

    let mut faults = Vec::new();
    for (position, layer) in layers.iter().enumerate() {
        let files = [rust_files(&src.join(layer)), rust_files(&src.join(format!("{layer}.rs")))];
        assert!(!files.concat().is_empty(), "{layer} has no files");
        for file in files.concat() {
            let path = file.strip_prefix(&src).unwrap();
            let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
            let code = fs::read_to_string(&file).unwrap();

            // What lib.rs re-exports is for users. It is no layer's name, so it is refused too.
            for name in names_from_root(&code, depth) {
                if !layers[..=position].contains(&name) {
                    faults.push(format!("{} imports crate::{name}", path.display()));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn every_way_to_the_root_is_seen() {
    let cases: [(&str, &[&str]); 10] = [
        ("use crate::a::b; fn f() { crate::c::d() }", &["a", "c"]),
        ("use crate::{a::{x, y}, b,};", &["a", "b"]),
        ("use super::a; use super::super::b;", &["b"]),
        ("use super::{a, super::b};", &["b"]),
        ("mod tests { use super::super::a; use super::super::super::b; }", &["b"]),
        ("use crate::Lake; use crate::*;", &["Lake", "*"]),
        ("use crate as root;", &["*"]),
        ("pub(crate) fn f(); pub(super) fn g(); pub(in crate::a) fn h();", &["a"]),
        ("// crate::a\n f(\"crate::b\", r#\"\" crate::c\"#);", &[]),
        ("fn f<'a>(x: &'a u8) { g('\"', '\\'', crate::a, '\"') }", &["a"]),
    ];
    for (code, expected) in cases {
        assert_eq!(names_from_root(code, 2), expected, "{code}");
    }
}
