//! Imports point one way: down the layers of `src`, and without a circle inside the core.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::support::project;

/// From the bottom up. A module may use only those before it.
const LAYERS: &str = "error random readable stream cluster job input store kernel objective solver metrics model findings fit cv simulate report";

fn sources(path: &Path) -> Vec<PathBuf> {
    let is_test = path.file_stem().is_some_and(|stem| stem.to_string_lossy().starts_with("test"));
    match path.read_dir() {
        _ if is_test => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(Some(path.with_extension("rs")).filter(|file| file.exists())),
    }
}

/// The paths that a file's code names after `prefix`, without its comments and tests.
fn named(file: &Path, prefix: &str) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(file).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    let code: String = code.filter(|line| !line.trim_start().starts_with("//")).collect();
    let path = |rest: &str| {
        let path = rest.split(|c: char| !(c.is_alphanumeric() || "_:".contains(c))).next().unwrap();
        path.split("::").map(str::to_owned).collect()
    };
    code.split(prefix).skip(1).map(path).collect()
}

#[test]
fn modules_use_only_the_layers_below_them() {
    let layers: Vec<_> = LAYERS.split(' ').collect();
    for entry in project().join("src").read_dir().unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "main", "cli"].contains(&name) {
            continue;
        }
        let height =
            layers.iter().position(|layer| *layer == name).expect("every module has a layer");
        for file in sources(&path) {
            for used in named(&file, "crate::") {
                assert!(layers[..=height].contains(&&*used[0]), "{} uses {used:?}", file.display());
            }
            assert!(name != "solver" || named(&file, "clap").is_empty(), "{}", file.display());
        }
    }
}

#[test]
fn the_steps_of_input_use_only_those_before_them() {
    let (steps, root) =
        (["values", "mutations", "formats", "roles", "read"], project().join("src/input"));
    let folders = root.read_dir().unwrap().map(|entry| entry.unwrap().path());
    for folder in folders.filter(|path| path.is_dir() && !path.ends_with("tests")) {
        let height = steps.iter().position(|step| folder.ends_with(step)).expect("it is a step");
        for file in sources(&folder) {
            // So many times `super` leads out of the step's folder.
            let depth = file.strip_prefix(&folder).unwrap().iter().count()
                + usize::from(!file.ends_with("mod.rs"));
            assert!(named(&file, &"super::".repeat(depth)).is_empty(), "{}", file.display());
            for used in named(&file, "crate::input::") {
                assert!(steps[..=height].contains(&&*used[0]), "{} uses {used:?}", file.display());
            }
        }
    }
}

#[test]
fn the_files_of_the_solver_form_no_circle() {
    let root = project().join("src/solver");
    let mut uses: BTreeMap<PathBuf, BTreeSet<PathBuf>> = BTreeMap::new();
    for file in sources(&root) {
        let (folder, is_parent) = (file.parent().unwrap(), file.ends_with("mod.rs"));
        // A name that is no file of the folder comes from its `mod.rs`.
        let resolve = |folder: &Path, path: &[String]| {
            let [leaf, inner] =
                [".rs", "/mod.rs"].map(|end| folder.join(format!("{}{end}", path[0])));
            [leaf, inner].into_iter().find(|file| file.exists()).unwrap_or(folder.join("mod.rs"))
        };
        let above = if is_parent { folder.parent().unwrap() } else { folder };
        let relative = named(&file, " super::").into_iter().map(|path| resolve(above, &path));
        let absolute =
            named(&file, "use crate::solver::").into_iter().map(|path| resolve(&root, &path));
        let children = sources(folder).into_iter().filter(|child| is_parent && *child != file);
        uses.insert(file.clone(), relative.chain(absolute).chain(children).collect());
    }
    assert!(uses.len() > 20 && uses[&root.join("kkt.rs")].contains(&root.join("problem.rs")));
    while let Some(leaf) =
        uses.keys().find(|file| uses[*file].iter().all(|used| !uses.contains_key(used))).cloned()
    {
        uses.remove(&leaf);
    }
    assert!(uses.is_empty(), "there is a circle among {:?}", uses.keys());
}
