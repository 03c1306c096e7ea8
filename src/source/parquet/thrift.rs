//! Just enough of Thrift's compact protocol to step through page headers and footers, whose parsers
//! the `parquet` crate keeps to itself. Every step gives `None` on bytes that make no sense.

/// A boolean takes no room as a field, and one byte in a list.
const BYTE: u8 = 3;
pub(super) const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
pub(super) const STRUCT: u8 = 12;
const UUID: u8 = 13;
/// As deep as the decoder goes.
const DEEPEST: usize = 64;

/// A place in some bytes.
pub(super) struct Thrift<'a> {
    pub bytes: &'a [u8],
    pub at: usize,
}

impl Thrift<'_> {
    pub fn each_field(
        &mut self,
        visit: &mut dyn FnMut(&mut Self, u32, u8) -> Option<()>,
    ) -> Option<()> {
        let mut id = 0_u32;
        loop {
            let (step, kind) = self.byte().map(|byte| (byte >> 4, byte & 15))?;
            if kind == 0 {
                return Some(());
            }
            id = if step == 0 { self.count()? } else { id.checked_add(step.into())? };
            visit(self, id, kind)?;
        }
    }

    pub fn each_item(&mut self, visit: &mut dyn FnMut(&mut Self, u8) -> Option<()>) -> Option<()> {
        let (length, kind) = self.byte().map(|byte| (byte >> 4, byte & 15))?;
        let length = if length == 15 { self.varint()? } else { length.into() };
        (0..length).try_for_each(|_| visit(self, kind))
    }

    pub fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            1 | 2 => Some(()),
            BYTE => self.byte().map(drop),
            4..=6 => self.varint().map(drop),
            7 => self.advance(8),
            8 => self.varint().and_then(|length| self.advance(length)),
            UUID => self.advance(16),
            _ if depth >= DEEPEST => None,
            LIST | SET => self.each_item(&mut |list, kind| list.skip(kind.max(BYTE), depth + 1)),
            MAP => {
                let length = self.varint()?;
                let kinds = if length == 0 { 0 } else { self.byte()? };
                (0..length).try_for_each(|_| {
                    self.skip((kinds >> 4).max(BYTE), depth + 1)?;
                    self.skip((kinds & 15).max(BYTE), depth + 1)
                })
            }
            STRUCT => self.each_field(&mut |inner, _, kind| inner.skip(kind, depth + 1)),
            _ => None,
        }
    }

    fn advance(&mut self, length: u64) -> Option<()> {
        let end = self.at.checked_add(usize::try_from(length).ok()?)?;
        (end <= self.bytes.len()).then(|| self.at = end)
    }

    fn byte(&mut self) -> Option<u8> {
        self.bytes.get(self.at).copied().inspect(|_| self.at += 1)
    }

    pub fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    /// A zigzag integer that is not negative.
    pub fn count(&mut self) -> Option<u32> {
        self.varint()
            .filter(|zigzag| zigzag & 1 == 0)
            .and_then(|zigzag| u32::try_from(zigzag >> 1).ok())
    }
}
