//! The start tags of an XML document, which hold all that is needed of a workbook's parts and of OME.

use crate::failure::Result;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

pub(super) struct Tag<'a>(BytesStart<'a>);

impl Tag<'_> {
    /// Names are taken without their namespace.
    pub fn is(&self, name: &str) -> bool {
        self.0.local_name().as_ref() == name
    }

    pub fn get(&self, name: &str) -> Option<String> {
        let found =
            self.0.attributes().flatten().find(|one| one.key.local_name().as_ref() == name)?;
        found.normalized_value(XmlVersion::Implicit1_0).ok().map(String::from)
    }

    pub fn count(&self, name: &str) -> Option<usize> {
        self.get(name)?.parse().ok()
    }

    pub fn flag(&self, name: &str) -> Option<bool> {
        self.get(name).map(|value| value == "1" || value == "true")
    }
}

/// They end early where the document is malformed.
pub(super) fn tags(xml: &[u8]) -> impl Iterator<Item = Tag<'_>> {
    let mut reader = Reader::from_reader(xml);
    let events = std::iter::repeat_with(move || reader.read_event()).map_while(Result::ok);
    events.take_while(|event| *event != Event::Eof).filter_map(|event| match event {
        Event::Start(tag) | Event::Empty(tag) => Some(Tag(tag)),
        _ => None,
    })
}
