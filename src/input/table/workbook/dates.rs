//! Dates in a workbook. They are stored as counts of days, and must not pass for numbers.

use std::collections::HashSet;

use arrow_array::temporal_conversions::date32_to_datetime;

use super::xml::{Node, for_each_node};
use crate::error::Result;
use crate::input::archive::Archive;

const STYLES: &str = "xl/styles.xml";
/// Excel's own limit.
const MOST_STYLES: usize = 1 << 16;

pub(super) struct Dates {
    /// Whether each cell style shows a date or time.
    styles: Vec<bool>,
    /// The workbook's number for 1 January 1970.
    epoch: i32,
}

impl Dates {
    pub fn read(archive: &Archive, from_1904: bool) -> Result<Self> {
        let (mut styles, mut in_cell_styles) = (Vec::new(), false);
        let mut formats: HashSet<u16> = (14..=22).chain(45..=47).collect();
        if archive.find(STYLES).is_some() {
            for_each_node(archive, STYLES, |node| {
                match node {
                    Node::Open("cellXfs", _) => in_cell_styles = true,
                    Node::Close("cellXfs") => in_cell_styles = false,
                    Node::Open(tag @ ("numFmt" | "xf"), attributes) => {
                        let id = attributes.get("numFmtId").and_then(|id| id.parse().ok());
                        if attributes.get("formatCode").is_some_and(|code| shows_date(&code)) {
                            formats.extend(id);
                        }
                        if tag == "xf" && in_cell_styles && styles.len() < MOST_STYLES {
                            styles.push(id.is_some_and(|id| formats.contains(&id)));
                        }
                    }
                    _ => {}
                }
                Ok(())
            })?;
        }
        Ok(Self { styles, epoch: if from_1904 { 24_107 } else { 25_569 } })
    }

    /// A number as `2024-03-01`, if its style shows it as a date.
    pub fn show(&self, style: usize, days: f64) -> Option<String> {
        self.styles.get(style).filter(|&&is_date| is_date)?;
        let date = date32_to_datetime((days as i32).saturating_sub(self.epoch));
        Some(date.map_or_else(|| format!("day {days}"), |date| date.date().to_string()))
    }
}

/// Whether a number format has a letter for days, months, years or hours outside its literals.
fn shows_date(code: &str) -> bool {
    let mut letters = code.chars();
    while let Some(letter) = letters.next() {
        match letter.to_ascii_lowercase() {
            '"' => _ = letters.find(|&end| end == '"'),
            '[' => _ = letters.find(|&end| end == ']'),
            '\\' | '_' | '*' => _ = letters.next(),
            'd' | 'm' | 'y' | 'h' => return true,
            _ => {}
        }
    }
    false
}
