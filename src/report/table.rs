//! Tables that can be searched and sorted. Only their first rows are markup: the rest is JSON,
//! which `tables.js` shows a page at a time, so that 100,000 rows cost the browser little.

use maud::html;
use serde::Serialize;

use super::page::Page;
use crate::readable::counted;

const FIRST_ROWS: usize = 20;

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Cell {
    Text(String),
    /// Names, folded away behind their count.
    List(Vec<String>),
}

impl<T: Into<String>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self::Text(text.into())
    }
}

/// A heading, and whether its column holds numbers.
pub(super) type Heading<'a> = (&'a str, bool);

pub(super) fn write(
    page: &mut Page,
    label: &str,
    headings: &[Heading],
    mut rows: impl Iterator<Item = Vec<Cell>>,
) {
    let first: Vec<_> = rows.by_ref().take(FIRST_ROWS).collect();
    let class = |is_number: bool| is_number.then_some("n");
    page.literal("<div class=\"data\">");
    page.add(html! {
        .tools hidden { input type="search" placeholder=(label) aria-label=(label); span role="status" {} }
        .scroll { table {
            thead { tr { @for &(title, is_number) in headings { th class=[class(is_number)] { button { (title) } } } } }
            tbody { @for row in &first { tr { @for (cell, &(_, is_number)) in row.iter().zip(headings) {
                td class=[class(is_number)] { @match cell {
                    Cell::Text(text) => (text),
                    Cell::List(names) if names.is_empty() => {},
                    Cell::List(names) => details { summary { (counted(names.len(), "other", "others")) } (names.join(", ")) },
                } }
            } } } }
        } }
        button.more hidden { "Show more" }
    });
    page.literal("<script type=\"application/json\">[");
    for (number, row) in first.into_iter().chain(rows).enumerate() {
        page.literal(if number > 0 { ",\n" } else { "" });
        page.json(row);
    }
    page.literal("]</script></div>\n");
}
