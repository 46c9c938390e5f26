//! The XML parts of a workbook, as a stream of tags and text of bounded size.

use std::io::{BufReader, Read};
use std::ops::ControlFlow;

use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use crate::error::{Error, Result};
use crate::input::formats::archive::Archive;
use crate::input::formats::text::Flow;

const LONGEST_PIECE: u64 = 1 << 20;
const DEEPEST_TAG: usize = 64;

pub(super) enum Node<'a> {
    Open(&'a str, Attributes<'a>),
    Close(&'a str),
    Text(&'a str),
}

pub(super) struct Attributes<'a>(&'a BytesStart<'a>);

impl Attributes<'_> {
    /// The value of an attribute, whatever its namespace.
    pub fn get(&self, name: &str) -> Option<String> {
        let mut all = self.0.attributes();
        let found = all
            .with_checks(false)
            .map_while(Result::ok)
            .find(|a| a.key.local_name().as_ref() == name)?;
        Some(unescape(&found.value).ok()?.into_owned())
    }
}

pub(super) fn damaged(archive: &Archive, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the workbook is damaged ({cause})"))
        .in_file(&archive.path)
        .advise("save it again")
}

pub(super) fn walk(
    archive: &Archive,
    part: &str,
    visit: &mut dyn FnMut(Node<'_>) -> Flow,
) -> Result<()> {
    let source = BufReader::new(archive.read(part)?).take(LONGEST_PIECE);
    let mut reader = quick_xml::Reader::from_reader(source);
    reader.config_mut().expand_empty_elements = true;
    let (mut buffer, mut depth) = (Vec::new(), 0);
    loop {
        buffer.clear();
        reader.get_mut().set_limit(LONGEST_PIECE);
        let event = reader.read_event_into(&mut buffer);
        if reader.get_ref().limit() == 0 || depth > DEEPEST_TAG {
            return Err(damaged(archive, "a tag is longer than 1 MiB or nested more than 64 deep"));
        }
        let flow = match event.map_err(|error| damaged(archive, error))? {
            Event::Start(tag) => {
                depth += 1;
                visit(Node::Open(tag.local_name().as_ref(), Attributes(&tag)))?
            }
            Event::End(tag) => {
                depth -= 1;
                visit(Node::Close(tag.local_name().as_ref()))?
            }
            Event::Text(text) => visit(Node::Text(&text))?,
            Event::CData(text) => visit(Node::Text(&text))?,
            Event::GeneralRef(name) => {
                let entity = format!("&{};", &*name);
                visit(Node::Text(&unescape(&entity).map_err(|error| damaged(archive, error))?))?
            }
            Event::Eof if depth > 0 => {
                return Err(damaged(archive, format!("{part} is cut short")));
            }
            Event::Eof => return Ok(()),
            _ => ControlFlow::Continue(()),
        };
        if flow.is_break() {
            return Ok(());
        }
    }
}

pub(super) fn for_each_node(
    archive: &Archive,
    part: &str,
    mut visit: impl FnMut(Node<'_>) -> Result<()>,
) -> Result<()> {
    walk(archive, part, &mut |node| visit(node).map(ControlFlow::Continue))
}

/// Gathers the text of a cell or shared string from its runs, without their pronunciation guides.
#[derive(Default)]
pub(super) struct Content {
    pub text: String,
    inside: bool,
    phonetic: bool,
}

impl Content {
    pub fn follow(&mut self, node: &Node<'_>) -> Result<()> {
        match *node {
            Node::Open("t" | "v", _) => self.inside = true,
            Node::Close("t" | "v") => self.inside = false,
            Node::Open("rPh", _) => self.phonetic = true,
            Node::Close("rPh") => self.phonetic = false,
            Node::Text(text) if self.inside && !self.phonetic => self.text.push_str(text),
            _ => {}
        }
        if self.text.len() as u64 > LONGEST_PIECE {
            return Err(Error::input("a cell is longer than the limit of 1 MiB"));
        }
        Ok(())
    }
}

/// Undoes `_xHHHH_`, which stands for a character that XML cannot hold.
pub(super) fn unescaped(mut text: &str) -> String {
    let mut plain = String::new();
    while let Some((before, after)) = text.split_once("_x") {
        let digits = after.split_at_checked(4).filter(|(digits, rest)| {
            digits.bytes().all(|byte| byte.is_ascii_hexdigit()) && rest.starts_with('_')
        });
        let letter = digits.and_then(|it| char::from_u32(u32::from_str_radix(it.0, 16).ok()?));
        plain.push_str(before);
        plain.extend(letter.map_or(vec!['_', 'x'], |letter| vec![letter]));
        text = if letter.is_some() { &after[5..] } else { after };
    }
    plain + text
}

#[cfg(test)]
mod tests {
    #[test]
    fn escaped_characters_are_restored_once() {
        let texts = ["a_x000D_", "_x005F_x0041_b", "max_x_1", "_x12é_"].map(super::unescaped);
        assert_eq!(texts, ["a\r", "_x0041_b", "max_x_1", "_x12é_"]);
    }
}
