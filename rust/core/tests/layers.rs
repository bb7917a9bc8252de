//! A module imports only from the modules before it in its crate's list, so there is no circle.

use std::fs;
use std::path::{Path, PathBuf};

const CORE: &[&str] = &[
    "error",
    "numeric",
    "prevalence",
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
const GAM: &[&str] = &[
    "link",
    "terms",
    "scorer",
    "study",
    "individuals",
    "families",
    "solver",
    "inference",
    "limits",
    "single",
    "design",
];
const BINDINGS: &[&str] = &[
    "memory",
    "execute",
    "convert",
    "tables",
    "distinct",
    "scoring",
    "fitting",
    "surfaces",
    "gam",
    "prevalence",
];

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

fn module_names(root: &Path, path: &Path) -> Vec<String> {
    let module = path.strip_prefix(root).unwrap().with_extension("");
    let names = module.iter().map(|name| name.to_str().unwrap().to_owned());
    names.filter(|name| name != "mod").collect()
}

/// A layer, and those that it may import.
fn up_to<'a>(layers: &'a [&'a str], name: &str) -> &'a [&'a str] {
    let Some(layer) = layers.iter().position(|&layer| layer == name) else {
        panic!("Add {name} to the list of layers.");
    };
    &layers[..=layer]
}

fn check(folder: &str, layers: &[&str]) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    for path in sources(&root) {
        let names = module_names(&root, &path);
        if OUTSIDE.contains(&names[0].as_str()) {
            continue;
        }
        let text = fs::read_to_string(&path).unwrap();
        let upward = upward_lines(&text, up_to(layers, &names[0]), names.len());
        assert!(upward.is_empty(), "{} must name a lower layer in {upward:?}", path.display());
    }
}

#[test]
fn the_core_imports_downward() {
    check("src", CORE);
}

/// The lines of a file in `gam` that reach a layer of it that is not allowed.
fn upward_in_gam(text: &str, allowed: &[&str], depth: usize) -> Vec<String> {
    // Seen from within, `gam` is the root, and all the rest of the crate lies below it.
    let mut text = text.replace("crate::", "below::").replace("below::gam::", "crate::");
    if depth == 1 {
        text = text.replace("use super::*", "").replace("super::", "crate::");
    }
    upward_lines(&text, allowed, depth).into_iter().map(str::to_owned).collect()
}

#[test]
fn the_additive_model_imports_downward() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/gam");
    for path in sources(&root) {
        let names = module_names(&root, &path);
        let Some(first) = names.first() else { continue };
        let text = fs::read_to_string(&path).unwrap();
        let upward = upward_in_gam(&text, up_to(GAM, first), names.len());
        assert!(upward.is_empty(), "{} must name a lower layer in {upward:?}", path.display());
    }
}

#[test]
fn the_solver_and_the_inference_name_no_family() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/gam");
    for path in ["solver", "inference"].into_iter().flat_map(|layer| sources(&root.join(layer))) {
        let text = fs::read_to_string(&path).unwrap().to_lowercase().replace("binary_search", "");
        for name in ["binary", "concentration", "gaussian"] {
            let mut code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
            assert!(!code.any(|line| line.contains(name)), "{} names {name}", path.display());
        }
    }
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
    let text = "use crate::gam::high::A;\nuse crate::gam::low::B;\nuse crate::numeric::C;";
    assert_eq!(upward_in_gam(text, &["low"], 2), ["use crate::high::A;"]);
    assert_eq!(upward_in_gam("use super::high::A;", &["low"], 1), ["use crate::high::A;"]);
    assert!(
        upward_lines("use crate::low::A; // crate::high\nuse super::B;", &["low"], 2).is_empty()
    );
}
