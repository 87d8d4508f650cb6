//! The part of MATLAB that a MATPOWER case is written in: assignments of literal tables to fields.

use std::collections::BTreeMap;

/// A table's rows, each with its line. A single value is a table of one cell.
pub(crate) type Rows = Vec<(usize, Vec<String>)>;

#[derive(Debug, PartialEq)]
enum Token {
    Word(String),
    Text(String),
    /// A bracket, `=`, or `;` for any end of a row or statement.
    Mark(char),
}

/// A line and a cause.
type Failure = (usize, String);

fn tokens(text: &str) -> Result<Vec<(usize, Token)>, Failure> {
    let (mut tokens, mut in_comment) = (Vec::new(), false);
    for (line, mut rest) in (1..).zip(text.lines()) {
        if in_comment || rest.trim() == "%{" {
            in_comment = rest.trim() != "%}";
            continue;
        }
        loop {
            rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ',');
            let (token, length) = match rest.chars().next() {
                _ if rest.starts_with("...") => break,
                None | Some('%') => {
                    tokens.push((line, Token::Mark(';')));
                    break;
                }
                Some(mark @ ('[' | ']' | '{' | '}' | '=' | ';')) => (Token::Mark(mark), 1),
                Some(quote @ ('\'' | '"')) => quoted(rest, quote).ok_or((line, "a text is not closed".to_owned()))?,
                Some(_) => {
                    let end = rest.find(|c: char| c.is_whitespace() || ",[]{}=;%".contains(c)).unwrap_or(rest.len());
                    let word = rest[..end].split("...").next().unwrap_or_default();
                    (Token::Word(word.into()), word.len())
                }
            };
            tokens.push((line, token));
            rest = &rest[length..];
        }
    }
    Ok(tokens)
}

/// The text that `rest` starts with and its length as written. A doubled quote stands for one.
fn quoted(rest: &str, quote: char) -> Option<(Token, usize)> {
    let mut end = 1;
    loop {
        end += rest[end..].find(quote)? + 1;
        if !rest[end..].starts_with(quote) {
            return Some((Token::Text(rest[1..end - 1].replace(&format!("{quote}{quote}"), &quote.to_string())), end));
        }
        end += 1;
    }
}

/// The fields by name. Code is refused, since it could change any figure.
pub(crate) fn fields(text: &str) -> Result<BTreeMap<String, Rows>, Failure> {
    let (mut tokens, mut fields) = (tokens(text)?.into_iter().peekable(), BTreeMap::new());
    let is_end = |token: &(usize, Token)| token.1 == Token::Mark(';');
    while let Some((line, token)) = tokens.next() {
        let code = || {
            (
                line,
                "this is code and not a literal table; load the case in MATPOWER and write it with savecase".to_owned(),
            )
        };
        let target = match token {
            Token::Mark(';') => continue,
            Token::Word(word) if ["function", "end", "return"].contains(&word.as_str()) => {
                while tokens.next_if(|token| !is_end(token)).is_some() {}
                continue;
            }
            Token::Word(word) if word.chars().all(|c| c.is_alphanumeric() || "._".contains(c)) => word,
            _ => return Err(code()),
        };
        let (Some((_, field)), Some((_, Token::Mark('=')))) = (target.split_once('.'), tokens.next()) else {
            return Err(code());
        };
        let rows = match tokens.next() {
            Some((_, Token::Word(value) | Token::Text(value))) => vec![(line, vec![value])],
            Some((_, Token::Mark('[' | '{'))) => {
                table(&mut tokens).ok_or((line, format!("{target} is not a table that is closed")))?
            }
            _ => return Err(code()),
        };
        if !tokens.peek().is_none_or(is_end) {
            return Err(code());
        }
        fields.insert(field.to_owned(), rows);
    }
    Ok(fields)
}

fn table(tokens: &mut impl Iterator<Item = (usize, Token)>) -> Option<Rows> {
    let (mut rows, mut cells) = (Rows::new(), Vec::new());
    loop {
        match tokens.next()? {
            (_, Token::Word(cell) | Token::Text(cell)) => cells.push(cell),
            (line, Token::Mark(mark @ (';' | ']' | '}'))) => {
                rows.extend((!cells.is_empty()).then(|| (line, std::mem::take(&mut cells))));
                if mark != ';' {
                    return Some(rows);
                }
            }
            _ => return None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::fields;

    #[test]
    fn tables_are_read_through_comments_and_continuations() {
        let text =
            "function mpc = c\n%{\nmpc.x = 1;\n%}\nmpc.a = [1, 2 ... more\n 3; % [\n4 5 6];\nmpc.b = {'it''s; %'};";
        let found = fields(text).unwrap();
        assert_eq!(found.keys().collect::<Vec<_>>(), ["a", "b"]);
        assert_eq!(
            found["a"].iter().map(|row| (row.0, row.1.join(" "))).collect::<Vec<_>>(),
            [(6, "1 2 3".into()), (7, "4 5 6".into())]
        );
        assert_eq!(found["b"][0].1, ["it's; %"]);
    }

    #[test]
    fn code_is_refused_with_its_line() {
        for text in ["\nmpc.bus(:, 3) = 0;", "\nmpc.a = 1 * 2;", "\nmpc.a = [1 2]';", "\nmpc.a = [1 2"] {
            assert_eq!(fields(text).unwrap_err().0, 2, "{text}");
        }
    }
}
