//! A cube as text: a few words for people, a colon, and the bytes in base64.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Content, Cube};
use crate::{Error, Result, interrupt, limits};

fn caption(cube: &Cube) -> String {
    let contents = match (cube.readings(), cube.content()) {
        (Some(1), _) => "1 reading".into(),
        (Some(readings), _) => format!("{readings} readings"),
        (None, Content::SumsOnly) => "reported sums".into(),
        (None, _) => "losses".into(),
    };
    format!("{}x{} {} cube with {contents}", cube.grid().width(), cube.grid().height(), cube.grid().scheme().name())
}

pub fn encode(bytes: &[u8]) -> Result<String> {
    let mut text = caption(&Cube::from_bytes(bytes)?) + ": ";
    text.reserve(bytes.len().div_ceil(3) * 4);
    interrupt::pieces(bytes).for_each(|piece| STANDARD.encode_string(piece, &mut text));
    Ok(text)
}

/// The bytes that `text` spells. They still need [`crate::build::validate`].
pub fn decode(text: &str) -> Result<Vec<u8>> {
    let malformed = |cause: &str| Error::Malformed { what: "cube", cause: cause.into() };
    let (words, digits) = text.split_once(':').ok_or_else(|| malformed("expected a caption, a colon and base64"))?;
    let digits = digits.trim();
    limits::CUBE_BYTES.check((digits.len() / 4 * 3).saturating_sub(2) as u64)?;
    let mut bytes = Vec::with_capacity(digits.len() / 4 * 3);
    for piece in interrupt::pieces(digits.as_bytes()) {
        STANDARD.decode_vec(piece, &mut bytes).map_err(|_| malformed("its base64 is cut off or invalid"))?;
    }
    if words.trim() != caption(&Cube::from_bytes(&bytes)?) {
        return Err(malformed("its caption does not match its contents"));
    }
    Ok(bytes)
}
