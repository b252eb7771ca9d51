//! The settings that a sweep goes through.

use crate::{Error, Result};

const MOST_POINTS: usize = 100_000;

/// One key and its values.
#[derive(Clone, Debug, PartialEq)]
pub struct Dimension {
    pub key: String,
    pub values: Vec<String>,
}

impl Dimension {
    /// Reads `KEY=V1,V2,...`. A comma inside brackets or quotes belongs to its value.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (key, list) = text.split_once('=').ok_or("write KEY=V1,V2,...")?;
        let (mut depth, mut quote) = (0, None);
        let splits = |character: char| {
            match character {
                _ if quote.is_some() => quote = quote.filter(|&open| open != character),
                '"' | '\'' => quote = Some(character),
                '[' | '{' | '(' => depth += 1,
                ']' | '}' | ')' => depth -= 1,
                _ => return character == ',' && depth == 0,
            }
            false
        };
        let values: Vec<String> = list.split(splits).map(|value| value.trim().into()).collect();
        match values.iter().enumerate().find(|&(place, value)| value.is_empty() || values[..place].contains(value)) {
            Some((_, value)) if value.is_empty() => Err("a value is empty".into()),
            Some((_, value)) => Err(format!("`{value}` is given twice")),
            None => Ok(Self { key: key.trim().into(), values }),
        }
    }
}

/// Every combination of one value from each dimension. The last dimension changes fastest.
pub fn points(dimensions: &[Dimension]) -> Result<Vec<Vec<String>>> {
    let mut points = vec![Vec::new()];
    for (place, dimension) in dimensions.iter().enumerate() {
        if dimensions[..place].iter().any(|earlier| earlier.key == dimension.key) {
            return Err(Error::Request(format!("the grid has `{}` twice", dimension.key)));
        }
        if points.len() * dimension.values.len() > MOST_POINTS {
            return Err(Error::Request(format!("a sweep may have {MOST_POINTS} runs")));
        }
        let extend = |point: Vec<String>| {
            dimension.values.iter().map(move |value| [&point[..], std::slice::from_ref(value)].concat())
        };
        points = points.into_iter().flat_map(extend).collect();
    }
    Ok(points)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_inside_a_value_do_not_split_it() {
        let dimension = Dimension::parse("k=[0, 1],w += min(w, 1),'a,b',2").unwrap();
        assert_eq!(dimension.values, ["[0, 1]", "w += min(w, 1)", "'a,b'", "2"]);
        assert!(Dimension::parse("k=1,,2").is_err() && Dimension::parse("k=1,1").is_err());
    }
}
