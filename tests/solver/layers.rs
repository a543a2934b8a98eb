//! Imports point one way, among the modules of every directory.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    if path.file_stem().unwrap() == "tests" {
        return Vec::new();
    }
    let Ok(entries) = path.read_dir() else { return vec![path.into()] };
    entries.flat_map(|entry| sources(&entry.unwrap().path())).collect()
}

/// The module that a file is, such as `["solver", "prior"]`.
fn module(file: &Path) -> Vec<String> {
    let parts = file
        .with_extension("")
        .iter()
        .skip(1)
        .map(|part| part.to_string_lossy().into())
        .collect::<Vec<String>>();
    parts.into_iter().filter(|part| part != "mod").collect()
}

/// Every path from `crate` or `super` in a file, from the crate's root, with a list in braces opened.
fn imports(file: &Path) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(file).unwrap();
    let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
    let mut paths = Vec::new();
    for (start, _) in starts.filter(|(start, _)| !code[..*start].ends_with("::")) {
        let rest = &code[start..];
        let end = rest.find(|c: char| !(c.is_alphanumeric() || "_:".contains(c))).unwrap();
        let list = rest[end..].strip_prefix('{').map_or("", |list| list.split('}').next().unwrap());
        for item in list.split(',') {
            let mut path = module(file);
            for segment in format!("{}{}", &rest[..end], item.trim()).split("::") {
                match segment {
                    "crate" => path.clear(),
                    "super" => drop(path.pop()),
                    name => path.push(name.into()),
                }
            }
            paths.push(path);
        }
    }
    paths
}

#[test]
fn no_modules_import_each_other() {
    let files = sources(Path::new("src"));
    let layers: BTreeSet<_> = files.iter().filter_map(|file| file.parent()?.to_str()).collect();
    assert!(layers.contains("src/solver/prior"));
    let mut found = 0;
    for layer in layers {
        let parent = module(Path::new(layer));
        let child = |path: &[String]| path.strip_prefix(&parent[..])?.first().cloned();
        let mut needs = BTreeMap::<String, BTreeSet<String>>::new();
        for file in
            sources(Path::new(layer)).iter().filter(|file| file.extension().unwrap() == "rs")
        {
            let Some(own) = child(&module(file)) else { continue };
            let others = imports(file)
                .into_iter()
                .filter_map(|path| child(&path))
                .filter(|other| *other != own);
            needs.entry(own.clone()).or_default().extend(others);
        }
        found += needs.values().map(BTreeSet::len).sum::<usize>();
        while let Some(leaf) =
            needs.iter().find(|(_, others)| others.iter().all(|o| !needs.contains_key(o)))
        {
            needs.remove(&leaf.0.clone());
        }
        assert!(needs.is_empty(), "a cycle in {layer}, among {needs:?}");
    }
    assert!(found > 100, "only {found} imports were read");
}
