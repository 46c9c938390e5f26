//! Dates in a workbook. They are stored as counts of days, and must not pass for numbers.

use std::collections::HashSet;

use arrow_array::temporal_conversions::date32_to_datetime;

use super::xml::{Node, for_each_node};
use crate::error::Result;
use crate::input::formats::archive::Archive;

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
        let mut formats: HashSet<u16> =
            [14..=22, 27..=36, 45..=47, 50..=58].into_iter().flatten().collect();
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

    /// A number as `2024-03-01` or `2024-03-01 08:30`, if its style shows it as a date or time.
    pub fn show(&self, style: usize, days: f64) -> Option<String> {
        self.styles.get(style).filter(|&&is_date| is_date)?;
        let seconds = (days * 86_400.0).round() as i64;
        let (day, second) = (seconds.div_euclid(86_400), seconds.rem_euclid(86_400));
        let date = i32::try_from(day - i64::from(self.epoch)).ok().and_then(date32_to_datetime);
        let Some(date) = date.map(|date| date.date()) else { return Some(format!("day {days}")) };
        let time = format!("{:02}:{:02}", second / 3600, second / 60 % 60);
        Some(match second % 60 {
            _ if second == 0 => date.to_string(),
            0 => format!("{date} {time}"),
            rest => format!("{date} {time}:{rest:02}"),
        })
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
