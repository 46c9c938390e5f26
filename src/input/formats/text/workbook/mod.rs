//! One sheet of an Excel workbook, row by row. Its shared strings may spill like any other names.

mod dates;
mod xml;

use std::ops::ControlFlow;
use std::path::Path;

use super::Flow;
use crate::error::{Error, Result};
use crate::input::formats::archive::Archive;
use crate::input::formats::lines::LONGEST_LINE;
use crate::input::values::Place;
use crate::input::values::cell::{listed, print, quoted};
use crate::stream::Names;
use dates::Dates;
use sgimc_text::Row;
use xml::{Attributes, Content, Node, damaged, for_each_node, unescaped, walk};

const WORKBOOK: &str = "xl/workbook.xml";
const RELATIONS: &str = "xl/_rels/workbook.xml.rels";
const STRINGS: &str = "xl/sharedStrings.xml";
/// Excel's own limit.
const MOST_COLUMNS: usize = 16_384;

pub(crate) fn is_workbook(archive: &Archive) -> bool {
    archive.find(WORKBOOK).is_some()
}

pub(super) struct Sheet {
    archive: Archive,
    /// The member of the archive that holds the cells.
    part: String,
    strings: Names,
    dates: Dates,
    /// What to tell the user, if the sheet was picked from several.
    pub choice: Option<String>,
}

struct Tab {
    name: String,
    relation: Option<String>,
    hidden: bool,
}

/// What the tag of the current cell said.
#[derive(Default)]
struct CellTag {
    column: usize,
    kind: String,
    style: usize,
    has_formula: bool,
}

impl Sheet {
    /// Opens the sheet called `wanted`, or else the first that is visible and has a cell.
    pub fn open(path: &Path, wanted: Option<&str>) -> Result<Self> {
        let archive = Archive::open(path)?;
        let (tabs, from_1904) = read_tabs(&archive)?;
        let (strings, dates) = (read_strings(&archive)?, Dates::read(&archive, from_1904)?);
        let mut sheet = Self { archive, part: String::new(), strings, dates, choice: None };
        let names = listed(tabs.iter().map(|tab| &tab.name));
        let is_wanted =
            |tab: &&Tab| wanted.map_or(!tab.hidden, |name| name.eq_ignore_ascii_case(&tab.name));
        for tab in tabs.iter().filter(is_wanted) {
            sheet.part = find_part(&sheet.archive, tab)?;
            let mut filled = false;
            sheet.scan(&mut |_| {
                filled = true;
                Ok(ControlFlow::Break(()))
            })?;
            if filled || wanted.is_some() {
                sheet.choice = (tabs.len() > 1 && wanted.is_none())
                    .then(|| format!("of the sheets {names}, {} was read", quoted(&tab.name)));
                return Ok(sheet);
            }
        }
        let cause = match wanted {
            Some(name) => format!("there is no sheet {} among {names}", quoted(name)),
            None => "the workbook is empty".to_owned(),
        };
        Err(Error::input(cause).in_file(path))
    }

    /// Visits every row that is not blank.
    pub fn scan(&self, visit: &mut dyn FnMut(&mut Row) -> Flow) -> Result<()> {
        let (mut row, mut cell, mut content) =
            (Row::default(), CellTag::default(), Content::default());
        walk(&self.archive, &self.part, &mut |node| {
            let place = Place::Row(row.line);
            let locate = |error| place.locate(&self.archive.path, error);
            content.follow(&node).map_err(locate)?;
            match node {
                Node::Open("row", attributes) => {
                    let number = attributes.get("r").and_then(|number| number.parse::<u32>().ok());
                    row.line = number.map_or(0, u64::from).max(row.line + 1);
                    row.clear();
                }
                Node::Open("c", attributes) => {
                    cell = CellTag::new(&attributes, row.len());
                    content.text.clear();
                }
                Node::Open("f", _) => cell.has_formula = true,
                Node::Close("c") => self.add(&cell, &content.text, &mut row).map_err(locate)?,
                Node::Close("row") if !row.is_blank() => return visit(&mut row),
                _ => {}
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    fn add(&self, cell: &CellTag, text: &str, row: &mut Row) -> Result<()> {
        if !(row.len()..MOST_COLUMNS).contains(&cell.column) || row.bytes() > LONGEST_LINE {
            return Err(damaged(&self.archive, "cells are out of order, or the row is too long"));
        }
        let mut buffer = String::new();
        let text = match (cell.kind.as_str(), text.parse::<f64>()) {
            ("" | "n", _) if text.is_empty() && cell.has_formula => {
                return Err(Error::input("a formula has never been calculated")
                    .advise("open the workbook in a spreadsheet program, and save it"));
            }
            _ if text.is_empty() => "",
            ("s", _) => {
                let place = text.trim().parse().ok().filter(|&place| place < self.strings.len());
                self.strings.get(place.ok_or_else(|| damaged(&self.archive, "a text is missing"))?)
            }
            ("b", _) => ["false", "true"][usize::from(text != "0")],
            ("" | "n", Ok(number)) => match self.dates.show(cell.style, number) {
                Some(date) => print(date, &mut buffer),
                // An identifier may be stored as 1.0E7, and one of 17 digits fits no float.
                None if text.contains(['.', 'e', 'E']) => print(number, &mut buffer),
                None => text,
            },
            _ => &unescaped(text),
        };
        row.resize(cell.column);
        row.push(text);
        Ok(())
    }
}

impl CellTag {
    /// A cell without a reference such as `AB7` is in the column `next`.
    fn new(attributes: &Attributes<'_>, next: usize) -> Self {
        let reference = attributes.get("r").unwrap_or_default();
        let letters = reference.bytes().take_while(u8::is_ascii_uppercase).take(4);
        let number = letters.fold(0, |number, letter| 26 * number + usize::from(letter - b'A') + 1);
        Self {
            column: number.checked_sub(1).unwrap_or(next),
            kind: attributes.get("t").unwrap_or_default(),
            style: attributes.get("s").and_then(|style| style.parse().ok()).unwrap_or(0),
            has_formula: false,
        }
    }
}

/// The sheets, and whether days count from 1904.
fn read_tabs(archive: &Archive) -> Result<(Vec<Tab>, bool)> {
    let (mut tabs, mut from_1904) = (Vec::new(), false);
    for_each_node(archive, WORKBOOK, |node| {
        match node {
            Node::Open("sheet", attributes) if tabs.len() < archive.members.len() => {
                tabs.push(Tab {
                    name: attributes.get("name").unwrap_or_default(),
                    relation: attributes.get("id"),
                    hidden: attributes.get("state").is_some_and(|state| state != "visible"),
                })
            }
            Node::Open("workbookPr", attributes) => {
                // Newer versions add a second such tag, which says nothing about dates.
                from_1904 |= matches!(attributes.get("date1904").as_deref(), Some("1" | "true"));
            }
            _ => {}
        }
        Ok(())
    })?;
    Ok((tabs, from_1904))
}

fn find_part(archive: &Archive, tab: &Tab) -> Result<String> {
    let mut target = None;
    for_each_node(archive, RELATIONS, |node| {
        if let Node::Open("Relationship", attributes) = node
            && attributes.get("Id") == tab.relation
        {
            target = attributes.get("Target");
        }
        Ok(())
    })?;
    let target = target.ok_or_else(|| damaged(archive, "a sheet is missing"))?;
    Ok(target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), str::to_owned))
}

fn read_strings(archive: &Archive) -> Result<Names> {
    let (mut strings, mut content) = (Names::default(), Content::default());
    if archive.find(STRINGS).is_some() {
        for_each_node(archive, STRINGS, |node| match node {
            Node::Close("si") => strings.push(&unescaped(&std::mem::take(&mut content.text))),
            _ => content.follow(&node).map_err(|error| error.in_file(&archive.path)),
        })?;
    }
    Ok(strings)
}
