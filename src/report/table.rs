//! Tables that can be searched and sorted. Only their first rows are markup: the rest is JSON,
//! which `tables.js` shows a page at a time, so that 100,000 rows cost the browser little.

use serde::Serialize;

use super::page::{Page, Text};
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
    let class = |is_number: bool| if is_number { " class=\"n\"" } else { "" };
    write!(
        page,
        "<div class=\"data\"><div class=\"tools\" hidden><input type=\"search\" \
         placeholder=\"{label}\" aria-label=\"{label}\"><span role=\"status\"></span></div>\
         <div class=\"scroll\"><table><thead><tr>"
    );
    for &(title, is_number) in headings {
        write!(page, "<th{}><button>{}</button></th>", class(is_number), Text(title));
    }
    write!(page, "</tr></thead><tbody>");
    let first: Vec<_> = rows.by_ref().take(FIRST_ROWS).collect();
    for row in &first {
        write!(page, "<tr>");
        for (cell, &(_, is_number)) in row.iter().zip(headings) {
            write!(page, "<td{}>", class(is_number));
            match cell {
                Cell::Text(text) => write!(page, "{}", Text(text)),
                Cell::List(names) if names.is_empty() => {}
                Cell::List(names) => write!(
                    page,
                    "<details><summary>{}</summary>{}</details>",
                    counted(names.len(), "other", "others"),
                    Text(names.join(", "))
                ),
            }
            write!(page, "</td>");
        }
        writeln!(page, "</tr>");
    }
    write!(
        page,
        "</tbody></table></div><button class=\"more\" hidden>Show more</button>\
         <script type=\"application/json\">["
    );
    for (number, row) in first.into_iter().chain(rows).enumerate() {
        // Without `<`, no name can end the script or open a comment in it.
        let json = serde_json::json!(row).to_string().replace('<', "\\u003c");
        writeln!(page, "{}{json}", if number > 0 { "," } else { "" });
    }
    writeln!(page, "]</script></div>");
}
