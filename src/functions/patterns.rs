//! The templates of `to_char`, `to_date` and `to_timestamp`. One with a `%` in it is read as
//! `strftime`'s.

use std::fmt::Write;
use std::sync::Arc;

use chrono::format::{Parsed, StrftimeItems};
use chrono::{Datelike, NaiveDateTime};
use datafusion::arrow::array::{ArrayRef, StringViewArray, TimestampMicrosecondArray};
use datafusion::arrow::datatypes::{DataType, Int32Type, TimestampMicrosecondType};

use super::class::{TEXT, TIMESTAMP};
use super::datetime::{civil, timestamp_overflow};
use super::kernel::{Call, Kernel};
use crate::error::{ErrorKind, Result};

/// Each pattern, longest first, and what `strftime` calls it. Those with no `%` are computed.
const FIELDS: &[(&str, &str)] = &[
    ("MONTH", "%B"),
    ("HH24", "%H"),
    ("HH12", "%I"),
    ("YYYY", "%Y"),
    ("IYYY", "%G"),
    ("DDD", "%j"),
    ("MON", "%b"),
    ("DAY", "%A"),
    ("TZH", ""),
    ("TZM", ""),
    ("DY", "%a"),
    ("YY", "%y"),
    ("MM", "%m"),
    ("DD", "%d"),
    ("HH", "%I"),
    ("MI", "%M"),
    ("SS", "%S"),
    ("MS", "%3f"),
    ("US", "%6f"),
    ("AM", "%p"),
    ("PM", "%p"),
    ("IW", "%V"),
    ("ID", "%u"),
    ("WW", ""),
    ("OF", ""),
    ("TZ", ""),
    ("TH", ""),
    ("Q", ""),
    ("D", ""),
    ("W", ""),
];

enum Piece<'a> {
    Literal(&'a str),
    /// As the template spells it, as `FIELDS` has it, and whether `FM` asks for no padding.
    Field(&'a str, (&'static str, &'static str), bool),
}

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::fixed(
            "format_timestamp",
            &[TIMESTAMP, TEXT, DataType::Int32],
            TEXT,
            format_timestamps,
        ),
        Kernel::fixed("parse_timestamp", &[TEXT, TEXT], TIMESTAMP, parse_timestamps),
        Kernel::fixed("format_number", &[TEXT, TEXT], TEXT, |call| {
            call.map_texts(&|row| format_number(row[0], row[1]).map(Some))
        }),
    ]
}

fn starts_with(text: &str, prefix: &str) -> bool {
    text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

fn pieces(mut template: &str) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    while let Some(first) = template.chars().next() {
        let bare = starts_with(template, "FM");
        template = &template[if bare { 2 } else { 0 }..];
        let (piece, rest) = match FIELDS.iter().find(|(name, _)| starts_with(template, name)) {
            Some(field) => {
                (Piece::Field(&template[..field.0.len()], *field, bare), &template[field.0.len()..])
            }
            None if bare => continue,
            None if first == '"' => {
                let (quoted, rest) = template[1..].split_once('"').unwrap_or((&template[1..], ""));
                (Piece::Literal(quoted), rest)
            }
            None => (Piece::Literal(&template[..first.len_utf8()]), &template[first.len_utf8()..]),
        };
        pieces.push(piece);
        template = rest;
    }
    pieces
}

fn format_timestamps(call: &Call) -> Result<ArrayRef> {
    let (times, templates, offsets) = (
        call.primitive::<TimestampMicrosecondType>(0)?,
        call.texts(1)?,
        call.primitive::<Int32Type>(2)?,
    );
    let rows = times.iter().zip(&templates).zip(&offsets).map(|((time, template), offset)| {
        let Some((time, template)) = time.zip(template) else { return Ok(None) };
        format_timestamp(civil(time).ok_or_else(timestamp_overflow)?, template, offset.unwrap_or(0))
            .map(Some)
    });
    Ok(Arc::new(rows.collect::<Result<StringViewArray>>()?))
}

fn format_timestamp(time: NaiveDateTime, template: &str, offset: i32) -> Result<String> {
    let mut out = String::new();
    if template.contains('%') {
        let invalid =
            |_| ErrorKind::InvalidDatetimeFormat.error(format!("invalid format \"{template}\""));
        return write!(out, "{}", time.format(template)).map_err(invalid).map(|()| out);
    }
    let (hours, minutes) = (
        format!("{}{:02}", if offset < 0 { '-' } else { '+' }, offset.abs() / 3600),
        offset.abs() / 60 % 60,
    );
    for piece in pieces(template) {
        let (spelled, (name, specifier), bare) = match piece {
            Piece::Literal(text) => {
                out.push_str(text);
                continue;
            }
            Piece::Field(spelled, field, bare) => (spelled, field, bare),
        };
        let text = match name {
            "TH" => match out.as_bytes() {
                [.., b'1', _] => "th",
                [.., b'1'] => "st",
                [.., b'2'] => "nd",
                [.., b'3'] => "rd",
                _ => "th",
            }
            .to_owned(),
            "Q" => time.quarter().to_string(),
            "D" => time.weekday().number_from_sunday().to_string(),
            "W" => (time.day0() / 7 + 1).to_string(),
            "WW" => format!("{:02}", time.ordinal0() / 7 + 1),
            "TZ" if offset == 0 => "UTC".to_owned(),
            "TZM" => format!("{minutes:02}"),
            "OF" | "TZ" if minutes != 0 => format!("{hours}:{minutes:02}"),
            "OF" | "TZ" | "TZH" => hours.clone(),
            "MONTH" | "DAY" if !bare => format!("{:9}", time.format(specifier).to_string()),
            _ => time.format(specifier).to_string(),
        };
        out.push_str(&match text.parse::<u32>() {
            Ok(number) if bare => number.to_string(),
            _ if spelled == name => text.to_uppercase(),
            _ if spelled.starts_with(char::is_lowercase) => text.to_lowercase(),
            _ => text,
        });
    }
    Ok(out)
}

fn parse_timestamps(call: &Call) -> Result<ArrayRef> {
    let (texts, templates) = (call.texts(0)?, call.texts(1)?);
    let rows = texts.iter().zip(&templates).map(|(text, template)| {
        let Some((text, template)) = text.zip(template) else { return Ok(None) };
        let invalid = || {
            ErrorKind::InvalidDatetimeFormat
                .error(format!("\"{text}\" is not a valid date of the form \"{template}\""))
        };
        parse_timestamp(text, template).map(Some).ok_or_else(invalid)
    });
    Ok(Arc::new(rows.collect::<Result<TimestampMicrosecondArray>>()?))
}

/// Fields that the template lacks are those of the year 1's first moment.
fn parse_timestamp(mut text: &str, template: &str) -> Option<i64> {
    let (mut fields, mut fraction) = (Parsed::new(), 0_i64);
    let mut read = |text, specifier| {
        chrono::format::parse_and_remainder(&mut fields, text, StrftimeItems::new(specifier)).ok()
    };
    if template.contains('%') {
        read(text, template)?;
    } else {
        for piece in pieces(template) {
            text = match piece {
                _ if text.is_empty() => break,
                Piece::Literal(literal) => text
                    .strip_prefix(literal)
                    .unwrap_or_else(|| text.trim_start_matches(|c: char| !c.is_alphanumeric())),
                Piece::Field(_, (_, ""), _) => return None,
                // A fraction may have fewer digits than its field.
                Piece::Field(_, ("MS" | "US", _), _) => {
                    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
                    fraction =
                        format!("{:0<6.6}", &text[..text.len() - rest.len()]).parse().ok()?;
                    rest
                }
                Piece::Field(_, (_, specifier), _) => read(text.trim_start(), specifier)?,
            };
        }
    }
    // A field that is already set refuses another value.
    if fields.ordinal().is_none() {
        let _ = (fields.set_month(1), fields.set_day(1));
    }
    if fields.year_mod_100().is_none() {
        let _ = fields.set_year(1);
    }
    let _ =
        (fields.set_ampm(false), fields.set_hour12(12), fields.set_minute(0), fields.set_second(0));
    Some(
        fields
            .to_naive_date()
            .ok()?
            .and_time(fields.to_naive_time().ok()?)
            .and_utc()
            .timestamp_micros()
            + fraction,
    )
}

/// Lays out a number's decimal text by a template of `9`, `0`, `.`, `,`, `FM` and plain characters.
fn format_number(number: &str, template: &str) -> Result<String> {
    let bare = starts_with(template, "FM");
    let template =
        template[if bare { 2 } else { 0 }..].replace(['G', 'g'], ",").replace(['D', 'd'], ".");
    if template.contains(|c: char| c.is_ascii_alphabetic()) {
        return Err(ErrorKind::FeatureNotSupported
            .error("a number's template may hold FM, 9, 0, D, G and signs that are not letters"));
    }
    let is_digit = |c: char| c == '9' || c == '0';
    let (whole_template, fraction_template) =
        template.split_at(template.find('.').unwrap_or(template.len()));
    let places = fraction_template.matches(is_digit).count();
    let own_places = number.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    let value = number
        .replace('.', "")
        .parse()
        .ok()
        .and_then(|value| super::arithmetic::rescale(value, places as i32 - own_places as i32));
    let width = places + whole_template.matches(is_digit).count();
    let Some((value, digits)) = value
        .map(|value| (value, value.unsigned_abs().to_string()))
        .filter(|(_, digits)| digits.len() <= width)
    else {
        return Ok(format!("{}{}", if bare { "" } else { " " }, template.replace(is_digit, "#")));
    };
    let padded = "0".repeat(width - digits.len()) + &digits;
    let (mut digits, mut left) = (padded.chars(), width);
    let (mut out, mut started, blank) = (String::new(), false, if bare { "" } else { " " });
    for symbol in template.chars() {
        let digit = if is_digit(symbol) { digits.next() } else { None };
        left -= usize::from(digit.is_some());
        if !started
            && (symbol == '0'
                || symbol == '.'
                || digit.is_some_and(|digit| digit != '0' || left == 0))
        {
            started = true;
            out.push_str(if value < 0 { "-" } else { blank });
        }
        let is_trailing_zero = bare
            && symbol == '9'
            && left < places
            && padded[width - left - 1..].bytes().all(|digit| digit == b'0');
        match digit {
            _ if is_trailing_zero => {}
            Some(digit) if started => out.push(digit),
            None if started || symbol != ',' => out.push(symbol),
            _ => out.push_str(blank),
        }
    }
    Ok(out)
}
