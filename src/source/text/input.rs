//! A text file's bytes as a window of UTF-8, whatever its compression and encoding. The last line
//! always has its end.

use std::sync::Arc;

use bytes::Bytes;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use futures::stream::{BoxStream, StreamExt, TryStreamExt};

use super::compression::{Compression, compression_of, unpack};
use crate::error::{Error, ErrorKind, Result};
use crate::source::foreign::Foreign;
use crate::source::options::Options;
use crate::storage::PinnedFile;

/// How much of a file's start shows its encoding and dialect.
pub(super) const HEAD: usize = 1 << 20;
const LEAST_FILL: usize = 32 << 10;
const LONGEST_OPEN_RECORD: usize = 64 << 10;

/// A file, and how its bytes become text.
#[derive(Debug, Clone)]
pub(super) struct TextFile {
    pub file: PinnedFile,
    pub compression: Compression,
    pub encoding: &'static Encoding,
    /// The start was plain ASCII, so the file may yet turn out to be Windows-1252.
    pub maybe_legacy: bool,
    is_guessed: bool,
    row_limit: usize,
}

/// Enough of a file's text to tell its format.
pub async fn first_bytes(file: &PinnedFile) -> Result<Vec<u8>> {
    let start = file.read(0..file.size.min(8)).await?;
    if start.starts_with(b"PAR1") {
        return Ok(start.into());
    }
    let Ok(text) = TextFile::detect(file.clone(), &Options::parse(&Default::default())?).await
    else {
        return Ok(file.read(0..file.size.min(1024)).await?.into());
    };
    let mut input = text.open(0);
    input.read_head().await?;
    Ok(input.window().iter().take(1024).copied().collect())
}

/// The remark on a guessed encoding.
pub(super) fn guessed(encoding: &'static Encoding) -> String {
    format!("guessed the encoding {} (see option encoding)", encoding.name())
}

impl TextFile {
    /// The same text, read through another pin of its file.
    pub fn through(&self, file: PinnedFile) -> Arc<Self> {
        Arc::new(Self { file, ..self.clone() })
    }

    pub async fn detect(file: PinnedFile, options: &Options) -> Result<Arc<Self>> {
        let compression = match options.compression.as_deref() {
            Some("none") => Compression::UNCOMPRESSED,
            Some(name) => name.parse().map_err(|_| {
                ErrorKind::InvalidParameterValue
                    .error(format!("cannot read compression \"{name}\""))
                    .with_hint("Use none, gzip, zstd, bzip2 or xz.")
            })?,
            None => compression_of(&file.read(0..file.size.min(6)).await?),
        };
        let mut text = Self {
            file,
            compression,
            encoding: UTF_8,
            maybe_legacy: false,
            is_guessed: false,
            row_limit: options.row_limit,
        };
        let mut raw = Arc::new(text.clone()).open(0);
        while raw.buffer.len() < HEAD && raw.fill_buffer().await? {}
        let head = &raw.buffer[..];
        let name = text.file.location.path().filename().unwrap_or_default();
        if let Some(format) = Foreign::of_bytes(head, name) {
            let cause = format!("it is not a text file, but {}", format.what);
            return Err(text.refusal(&cause).with_hint(format.advice));
        }
        if head.starts_with(&[0xff, 0xfe, 0, 0]) || head.starts_with(&[0, 0, 0xfe, 0xff]) {
            return Err(text.refusal("it is in UTF-32").with_hint("Save it as UTF-8."));
        }
        text.encoding = match Encoding::for_bom(head).map(|(marked, _)| marked).or(options.encoding)
        {
            Some(encoding) => encoding,
            None => {
                text.maybe_legacy = head.is_ascii();
                text.is_guessed = true;
                raw.text.guess_encoding(head).await?
            }
        };
        Ok(Arc::new(text))
    }

    /// What the user should hear about the encoding, if no option or mark named it.
    pub fn remark(&self, options: &Options) -> Option<String> {
        let name = self.encoding.name();
        match options.encoding {
            Some(given) if given != self.encoding => {
                Some(format!("followed the byte-order mark of {name} rather than option encoding"))
            }
            None if self.is_guessed && self.encoding != UTF_8 => Some(guessed(self.encoding)),
            _ => None,
        }
    }

    async fn guess_encoding(self: &Arc<Self>, head: &[u8]) -> Result<&'static Encoding> {
        let start = &head[..head.len().min(512)];
        let zeros =
            |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        match (zeros(0), zeros(1)) {
            (even, odd) if odd > start.len() / 4 && even <= odd / 8 => return Ok(UTF_16LE),
            (even, odd) if even > start.len() / 4 && odd <= even / 8 => return Ok(UTF_16BE),
            (even, odd)
                if start.starts_with(b"PK\x03\x04")
                    || start.starts_with(b"\xd0\xcf\x11\xe0")
                    || even + odd > 8 =>
            {
                return Err(self
                    .refusal("it is not a text file")
                    .with_hint("Unpack a zip, and save a workbook as CSV."));
            }
            _ => {}
        }
        let first_invalid = match std::str::from_utf8(head) {
            Err(error) if error.error_len().is_some() => error.valid_up_to(),
            _ => return Ok(UTF_8),
        };
        let wide: usize = head
            .utf8_chunks()
            .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count())
            .sum();
        let invalid = head.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
        let high = head.iter().filter(|byte| !byte.is_ascii()).count();
        // Western text has accented letters here and there. Other scripts have them in runs.
        let in_runs =
            head.windows(3).filter(|three| three.iter().all(|byte| !byte.is_ascii())).count();
        if wide >= invalid {
            Ok(UTF_8)
        } else if in_runs * 4 <= high
            && !head.iter().any(|byte| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d))
        {
            Ok(WINDOWS_1252)
        } else {
            let fault = Fault::new(
                ErrorKind::CharacterNotInRepertoire,
                "the text is neither UTF-8 nor Windows-1252",
            );
            Err(self
                .report(
                    first_invalid as u64,
                    fault.hint("Name its encoding, as in encoding => 'windows-1251'."),
                )
                .await)
        }
    }

    /// Whether an offset in the text is the same offset in the file.
    pub fn is_plain(&self) -> bool {
        !self.compression.is_compressed() && self.encoding == UTF_8
    }

    /// Only a plain file can be opened anywhere but at 0.
    pub fn open(self: &Arc<Self>, start: u64) -> Input {
        let pieces = match self.compression.is_compressed() {
            true => unpack(self.file.clone(), self.compression).boxed(),
            false => self.file.stream(start),
        };
        let decoder =
            (self.encoding != UTF_8).then(|| self.encoding.new_decoder_with_bom_removal());
        Input {
            text: self.clone(),
            pieces,
            decoder,
            buffer: Vec::new(),
            at: 0,
            base: start,
            ended: false,
        }
    }

    pub fn refusal(&self, cause: &str) -> Error {
        ErrorKind::BadCopyFileFormat
            .error(format!("cannot read file \"{}\": {cause}", self.file.location))
    }

    /// The error for a fault at an offset. Lines are counted only now, so that reading need not
    /// count them.
    pub async fn report(self: &Arc<Self>, offset: u64, fault: Fault) -> Error {
        let mut input = self.open(0);
        let mut line = 1_u64;
        let mut previous = 0;
        while input.offset() < offset && input.fill_buffer().await.unwrap_or(false) {
            let length = input.window().len().min((offset - input.offset()) as usize);
            for &byte in &input.window()[..length] {
                line += u64::from(byte == b'\r' || (byte == b'\n' && previous != b'\r'));
                previous = byte;
            }
            input.advance(length);
        }
        let error = fault
            .kind
            .error(format!("file \"{}\", line {line}: {}", self.file.location, fault.cause));
        if fault.hint.is_empty() { error } else { error.with_hint(fault.hint) }
    }
}

/// What is wrong with a row, before its place is known.
#[derive(Debug, Clone)]
pub(super) struct Fault {
    kind: ErrorKind,
    cause: String,
    hint: String,
}

impl Fault {
    pub fn new(kind: ErrorKind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into(), hint: String::new() }
    }

    /// The option that settles the matter goes in the message too, since many clients never show a
    /// hint.
    pub fn hint(self, hint: impl Into<String>) -> Self {
        let hint = hint.into();
        let option = hint.split_once(" => ").and_then(|(before, _)| before.rsplit(' ').next());
        let cause = option.map_or_else(
            || self.cause.clone(),
            |option| format!("{} (see option {option})", self.cause),
        );
        Self { kind: self.kind, cause, hint }
    }
}

pub(super) struct Input {
    pub text: Arc<TextFile>,
    pieces: BoxStream<'static, Result<Bytes>>,
    decoder: Option<encoding_rs::Decoder>,
    buffer: Vec<u8>,
    at: usize,
    /// The offset of the buffer's first byte.
    base: u64,
    ended: bool,
}

impl Input {
    /// What has been read and not yet passed.
    pub fn window(&self) -> &[u8] {
        &self.buffer[self.at..]
    }

    pub fn offset(&self) -> u64 {
        self.base + self.at as u64
    }

    pub fn advance(&mut self, length: usize) {
        self.at += length;
    }

    pub fn has_ended(&self) -> bool {
        self.ended
    }

    /// Whether all of the text has been passed.
    pub fn is_used_up(&self) -> bool {
        self.ended && self.window().is_empty()
    }

    /// Whether the window is the start of a record of several lines, whose rest a log has yet to get.
    /// One that is longer is more likely a stray quote or brace, with rows behind it.
    ///
    /// A log that is read for the first time is not yet known to grow. If it does, the statement
    /// starts again.
    pub fn awaits_rest_of_record(&self) -> impl Future<Output = Result<bool>> + use<> {
        let may_be_open = self.ended && self.window().len() <= LONGEST_OPEN_RECORD;
        let file = self.text.file.clone();
        async move {
            if may_be_open && !file.is_growing && !file.stays_untouched().await {
                return Err(file.changed());
            }
            Ok(may_be_open && file.is_growing)
        }
    }

    /// Reads the start of the text, and passes its byte-order mark.
    pub async fn read_head(&mut self) -> Result<()> {
        while self.buffer.len() < HEAD && self.fill_buffer().await? {}
        while self.window().starts_with("\u{feff}".as_bytes()) {
            self.advance(3);
        }
        Ok(())
    }

    /// Moves on to an offset, which must not lie behind.
    pub async fn seek(&mut self, offset: u64) -> Result<()> {
        loop {
            self.advance(self.window().len().min((offset - self.offset()) as usize));
            if self.offset() == offset || !self.fill_buffer().await? {
                return Ok(());
            }
        }
    }

    /// Moves on to just after the next line feed.
    pub async fn pass_line(&mut self) -> Result<()> {
        while memchr::memchr(b'\n', self.window()).is_none() && self.fill().await? {}
        self.advance(
            memchr::memchr(b'\n', self.window()).map_or(self.window().len(), |end| end + 1),
        );
        Ok(())
    }

    /// Reads more, for a window that holds less than a row. False at the end of the text.
    pub async fn fill(&mut self) -> Result<bool> {
        if let Some(fault) = self.too_long(self.window().len()) {
            return Err(self.text.report(self.offset(), fault).await);
        }
        self.fill_buffer().await
    }

    pub fn too_long(&self, length: usize) -> Option<Fault> {
        let limit = self.text.row_limit;
        (length > limit).then(|| {
            Fault::new(
                ErrorKind::ProgramLimitExceeded,
                format!("the row is longer than the limit of {limit} bytes"),
            )
            .hint("Look for a quote that is never closed, or raise max_line_size => BYTES.")
        })
    }

    /// At least doubles the window, so that a long row is scanned only a few times.
    async fn fill_buffer(&mut self) -> Result<bool> {
        if self.ended {
            return Ok(false);
        }
        tokio::task::yield_now().await;
        self.buffer.drain(..self.at);
        self.base += std::mem::take(&mut self.at) as u64;
        let goal = self.buffer.len() + self.buffer.len().max(LEAST_FILL);
        crate::interrupt::make_room(2 * goal, "a record of a text file")?;
        while self.buffer.len() < goal && !self.ended {
            let piece = self.pieces.try_next().await?;
            self.ended = piece.is_none();
            self.append(&piece.unwrap_or_default());
        }
        if self.ended && self.buffer.last().is_some_and(|&last| last != b'\n') {
            // Old DOS programs end a file with Ctrl-Z.
            self.buffer.pop_if(|last| *last == 0x1a);
            self.buffer.push(b'\n');
        }
        Ok(true)
    }

    fn append(&mut self, mut bytes: &[u8]) {
        let Some(decoder) = &mut self.decoder else { return self.buffer.extend_from_slice(bytes) };
        loop {
            let start = self.buffer.len();
            self.buffer.resize(start + bytes.len().min(64 << 10) * 3 + 16, 0);
            let (outcome, read, written) = decoder.decode_to_utf8_without_replacement(
                bytes,
                &mut self.buffer[start..],
                self.ended,
            );
            self.buffer.truncate(start + written);
            bytes = &bytes[read..];
            match outcome {
                DecoderResult::InputEmpty => return,
                DecoderResult::OutputFull => {}
                // No UTF-8 has this byte, so the row that holds it is refused, by its line.
                DecoderResult::Malformed(..) => self.buffer.push(0xff),
            }
        }
    }
}
