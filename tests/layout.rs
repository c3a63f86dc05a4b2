//! Holds the source to the map in `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module or an item, by its names from the crate's root.
type Item = Vec<String>;

/// Each module of the product, with all that it names by `crate::`, `super::` or a `use`.
fn modules() -> BTreeMap<Item, Vec<Item>> {
    let mut modules = BTreeMap::new();
    read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut modules);
    modules
}

fn read_folder(folder: &Path, module: &[String], modules: &mut BTreeMap<Item, Vec<Item>>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let own = if name == "mod" { module.to_vec() } else { [module, std::slice::from_ref(&name)].concat() };
        if name.ends_with("tests") || module.is_empty() && ["lib", "main"].contains(&name.as_str()) {
            continue;
        } else if path.is_dir() {
            read_folder(&path, &own, modules);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            modules.insert(own.clone(), named_items(&fs::read_to_string(path).unwrap(), &own));
        }
    }
}

fn named_items(source: &str, module: &[String]) -> Vec<Item> {
    let product = source.split("mod tests {").next().unwrap();
    let code = product.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join(" ");
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let starts = ["crate::", "super::", "use "].iter().flat_map(|word| code.match_indices(word));
    let starts = starts.filter(|(at, _)| !code[..*at].ends_with(|c| is_word(c) || c == ':'));
    let mut items = Vec::new();
    starts.for_each(|(at, _)| _ = read_tree(code[at..].trim_start_matches("use "), module.to_vec(), &mut items));
    items
}

/// Reads `a::{b, c::d}` as `a::b` and `a::c::d`, and returns the text that follows.
fn read_tree<'a>(text: &'a str, mut item: Item, items: &mut Vec<Item>) -> &'a str {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        loop {
            rest = read_tree(rest, item.clone(), items).trim_start_matches(|c| c != ',' && c != '}');
            match rest.split_at(1) {
                ("}", after) => return after,
                (_, after) => rest = after,
            }
        }
    }
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    match name {
        "crate" => item.clear(),
        "super" => _ = item.pop(),
        "self" | "" => {}
        _ => item.push(name.to_owned()),
    }
    if let Some(rest) = rest.strip_prefix("::") {
        return read_tree(rest, item, items);
    }
    items.push(item);
    rest
}

#[test]
fn each_folder_uses_only_those_in_the_rows_below_it() {
    let table =
        include_str!("../docs/architecture.md").split("| Folder |").nth(1).unwrap().split("\n\n").next().unwrap();
    let mut rows = BTreeMap::new();
    for (row, line) in table.lines().skip(2).enumerate() {
        let names = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        rows.extend(names.map(|name| (name.trim_end_matches(".rs").trim_end_matches('/'), row)));
    }
    let modules = modules();
    let folders: BTreeSet<&str> = modules.keys().map(|module| module[0].as_str()).collect();
    assert_eq!(folders, rows.keys().copied().collect());
    let uses =
        modules.iter().flat_map(|(module, items)| items.iter().filter_map(move |item| Some((module, item.first()?))));
    let uses: Vec<_> = uses.filter(|(module, folder)| module[0] != **folder).collect();
    let is_upward = |(module, folder): &&(&Item, &String)| rows.get(folder.as_str()) <= rows.get(module[0].as_str());
    let upward: Vec<_> = uses.iter().filter(is_upward).collect();
    assert!(uses.len() > 100 && upward.is_empty(), "{upward:?}");
}

/// The file that defines an item, through any re-exports.
fn home<'a>(item: &[String], modules: &'a BTreeMap<Item, Vec<Item>>) -> Option<&'a Item> {
    let (module, named) = (1..=item.len()).rev().find_map(|len| modules.get_key_value(&item[..len]))?;
    let is_export = |other: &&Item| {
        other.starts_with(module) && other.len() > module.len() + 1 && other.last() == item.get(module.len())
    };
    let is_from_child = |other: &&Item| modules.contains_key(&other[..=module.len()]);
    named.iter().filter(is_export).find(is_from_child).map_or(Some(module), |export| home(export, modules))
}

/// A `mod.rs` declares its children and may hold what they share, so only its parent's and siblings' uses of it count.
#[test]
fn no_files_use_each_other_in_a_circle() {
    let modules = modules();
    let used = |(module, items): (&'_ Item, &Vec<Item>)| -> BTreeSet<Item> {
        let homes = items.iter().filter_map(|item| home(item, &modules));
        homes.filter(|home| !module.starts_with(home)).cloned().collect()
    };
    let mut graph: BTreeMap<&Item, _> = modules.iter().map(|entry| (entry.0, used(entry))).collect();
    assert!(graph.values().map(BTreeSet::len).sum::<usize>() > 500);
    // What uses nothing that is left, or is used by nothing that is left, is in no circle.
    loop {
        let is_tied = |module: &Item| {
            graph[module].iter().any(|other| graph.contains_key(other))
                && graph.values().any(|uses| uses.contains(module))
        };
        let Some(free) = graph.keys().copied().find(|module| !is_tied(module)) else { break };
        graph.remove(free);
    }
    assert_eq!(Vec::from_iter(graph.keys().map(|module| module.join("::"))), [""; 0]);
}
