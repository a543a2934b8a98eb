//! The rows and columns of a sheet that its user does not see. calamine does not tell of them.

use crate::failure::Result;
use crate::format::inflate::Archive;
use crate::format::xml;

/// A note for the hidden rows that hold cells, and one for the hidden columns within `width`.
pub(super) fn notes(archive: &mut Archive, sheet: &str, width: usize) -> Result<Vec<String>> {
    let Some(path) = path_of(archive, sheet)? else { return Ok(Vec::new()) };
    let sheet = archive.member(&path)?;
    if memchr::memmem::find(&sheet, b"hidden").is_none() {
        return Ok(Vec::new());
    }
    // Each is the first that is hidden, and their count.
    let [mut rows, mut columns] = [None::<(usize, usize)>; 2];
    let add = |hidden: &mut Option<(usize, usize)>, first: usize, count: usize| {
        hidden.get_or_insert((first, 0)).1 += count
    };
    let (mut row, mut is_hidden) = (0usize, false);
    for tag in xml::tags(&sheet) {
        if tag.is("row") {
            row = tag.count("r").unwrap_or(row.saturating_add(1));
            is_hidden = tag.flag("hidden") == Some(true);
        } else if (tag.is("v") || tag.is("is")) && std::mem::take(&mut is_hidden) {
            add(&mut rows, row, 1);
        } else if tag.is("col") && tag.flag("hidden") == Some(true) {
            let [first, last] = ["min", "max"].map(|end| tag.count(end).unwrap_or(1).max(1));
            if first <= last.min(width) {
                add(&mut columns, first, last.min(width) - first + 1);
            }
        }
    }
    let note = |(what, hidden): (&str, Option<(usize, usize)>)| {
        Some(match hidden? {
            (first, 1) => format!("read the hidden {what} {first} too; delete it to leave it out"),
            (first, count) => format!(
                "read {count} hidden {what}s too, from {what} {first} on; delete them to leave them out"
            ),
        })
    };
    Ok([("row", rows), ("column", columns)].into_iter().filter_map(note).collect())
}

fn path_of(archive: &mut Archive, sheet: &str) -> Result<Option<String>> {
    let workbook = archive.member("xl/workbook.xml")?;
    let is_it = |tag: &xml::Tag<'_>| tag.is("sheet") && tag.get("name").as_deref() == Some(sheet);
    let Some(id) = xml::tags(&workbook).find(is_it).and_then(|tag| tag.get("id")) else {
        return Ok(None);
    };
    let links = archive.member("xl/_rels/workbook.xml.rels")?;
    let link = xml::tags(&links).find(|tag| tag.get("Id").as_ref() == Some(&id));
    let whole = |path: String| path.strip_prefix('/').map_or(format!("xl/{path}"), String::from);
    Ok(link.and_then(|link| link.get("Target")).map(whole))
}
