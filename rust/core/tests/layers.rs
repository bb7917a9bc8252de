//! A module imports only from the modules before it in its crate's list, so there is no circle.

use std::fs;
use std::path::{Path, PathBuf};

const CORE: &[&str] = &[
    "error",
    "numeric",
    "pooling",
    "sample",
    "local",
    "settings",
    "search",
    "gam",
    "paper",
    "backfit",
    "curve",
    "surface",
    "inference",
    "scorer",
];
const BINDINGS: &[&str] =
    &["execute", "convert", "tables", "scoring", "fitting", "surfaces", "gam"];

/// The crate's root stands above every layer, and any layer's tests may use the seeded data.
const OUTSIDE: [&str; 2] = ["lib", "testing"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] })
        .filter(|path| path.extension().is_some_and(|extension| extension == "rs"))
        .collect()
}

/// The lines of a file that reach past its own layer. `depth` is the number of `super::` that lead
/// from the file to the crate's root.
fn upward_lines<'a>(text: &'a str, allowed: &[&str], depth: usize) -> Vec<&'a str> {
    let mut depth = depth;
    let is_upward = |line: &&str| {
        depth += usize::from(*line == "mod tests {");
        let code = line.split("//").next().unwrap_or_default();
        let is_allowed = |path: &str| {
            let first =
                path.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default();
            allowed.contains(&first) || first == "testing"
        };
        !code.split("crate::").skip(1).all(is_allowed) || code.contains(&"super::".repeat(depth))
    };
    text.lines().filter(is_upward).collect()
}

fn check(folder: &str, layers: &[&str]) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    for path in sources(&root) {
        let module = path.strip_prefix(&root).unwrap().with_extension("");
        let names: Vec<&str> = module
            .iter()
            .map(|name| name.to_str().unwrap())
            .filter(|&name| name != "mod")
            .collect();
        if OUTSIDE.contains(&names[0]) {
            continue;
        }
        let Some(layer) = layers.iter().position(|&layer| layer == names[0]) else {
            panic!("Add {} to the list of layers.", names[0]);
        };
        let text = fs::read_to_string(&path).unwrap();
        let upward = upward_lines(&text, &layers[..=layer], names.len());
        assert!(upward.is_empty(), "{} must name a lower layer in {upward:?}", path.display());
    }
}

#[test]
fn the_core_imports_downward() {
    check("src", CORE);
}

#[test]
fn the_bindings_import_downward() {
    check("../bindings/src", BINDINGS);
}

#[test]
fn every_way_up_is_noticed() {
    let upward = [
        "use crate::high::A;",
        "use crate::{low, high};",
        "crate::A::new()",
        "use super::super::high;",
    ];
    assert_eq!(upward_lines(&upward.join("\n"), &["low"], 2), upward);
    assert!(
        upward_lines("use crate::low::A; // crate::high\nuse super::B;", &["low"], 2).is_empty()
    );
}
