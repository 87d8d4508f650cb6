//! The part of MATLAB that a MATPOWER case is written in: assignments of literal tables to fields, and some arithmetic on them.

use std::collections::BTreeMap;

use super::arithmetic::Workspace;

/// A table's rows, each with its line. A single value is a table of one cell.
pub(crate) type Rows = Vec<(usize, Vec<String>)>;

#[derive(Debug, PartialEq)]
enum Token {
    Word(String),
    Text(String),
    /// A bracket, `=`, a comma, or `;` for any end of a row or statement.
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
            rest = rest.trim_start();
            let (token, length) = match rest.chars().next() {
                _ if rest.starts_with("...") => break,
                None | Some('%') => {
                    tokens.push((line, Token::Mark(';')));
                    break;
                }
                Some(mark @ ('[' | ']' | '{' | '}' | '=' | ',' | ';')) => (Token::Mark(mark), 1),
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

/// The tokens up to the next end of a statement outside brackets.
fn statement(tokens: &mut impl Iterator<Item = (usize, Token)>) -> Vec<(usize, Token)> {
    let mut depth = 0;
    let goes_on = |token: &(usize, Token)| {
        depth +=
            i32::from(matches!(token.1, Token::Mark('[' | '{'))) - i32::from(matches!(token.1, Token::Mark(']' | '}')));
        depth > 0 || token.1 != Token::Mark(';')
    };
    tokens.take_while(goes_on).collect()
}

/// The fields by name. Any other code is refused, since it could change any figure.
pub(super) fn fields(text: &str) -> Result<BTreeMap<String, Rows>, Failure> {
    let (mut tokens, mut workspace) = (tokens(text)?.into_iter().peekable(), Workspace::default());
    while tokens.peek().is_some() {
        let statement = statement(&mut tokens);
        let Some(&(line, _)) = statement.first() else { continue };
        let field =
            |target: &str| target.split_once('.').map(|parts| parts.1.to_owned()).filter(|_| !target.contains('('));
        match &statement.iter().map(|token| &token.1).collect::<Vec<_>>()[..] {
            [Token::Word(word), ..] if ["function", "end", "return", "define_constants"].contains(&word.as_str()) => {}
            // These only name the columns.
            [.., Token::Mark('='), Token::Word(word)] if word.starts_with("idx_") => {}
            [Token::Word(target), Token::Mark('='), Token::Text(value)] if field(target).is_some() => {
                workspace.fields.extend(field(target).map(|field| (field, vec![(line, vec![value.clone()])])));
            }
            [Token::Word(target), Token::Mark('='), Token::Mark('[' | '{'), ..] if field(target).is_some() => {
                let (field, unclosed) =
                    (field(target), (line, format!("{target} is not a literal table that is closed")));
                let mut cells = statement.into_iter().skip(3);
                let rows = table(&mut cells).filter(|_| cells.next().is_none()).ok_or(unclosed)?;
                workspace.fields.extend(field.map(|field| (field, rows)));
            }
            all => {
                let spelled = |token: &&Token| match token {
                    Token::Word(word) => word.clone(),
                    Token::Text(text) => format!("{text:?}"),
                    Token::Mark(mark) => mark.to_string(),
                };
                let advice = |cause| {
                    (
                        line,
                        format!(
                            "this is code that cannot be run here, since {cause}; load the case in MATPOWER and write it with savecase"
                        ),
                    )
                };
                workspace.run(&all.iter().map(spelled).collect::<Vec<_>>().join(" "), line).map_err(advice)?;
            }
        }
    }
    Ok(workspace.fields)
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
            (_, Token::Mark(',')) => {}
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
    fn units_are_converted_as_at_the_end_of_a_distribution_case() {
        let text =
            "mpc.baseMVA = 20/2;\nmpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 500 0 0 0 1 1 0 20];\nmpc.branch = [1 2 8 4];
            [F_BUS, T_BUS, BR_R, ...\n BR_X] = idx_brch;
            Vbase = mpc.bus(1, BASE_KV) * 1e3;  %% in volts
            Sbase = mpc.baseMVA * 1e6;
            mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
            mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
            pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = -mpc.bus(:, PD) * -pf;";
        let found = fields(text).unwrap();
        assert_eq!(found["branch"][0].1, ["1", "2", "0.2", "0.1"]);
        assert_eq!(found["bus"][1].1[2], "0.4");
    }

    #[test]
    fn code_is_refused_with_its_line() {
        for text in ["\nmpc.bus(:, 3) = 0;", "\nmpc.a = rand(2);", "\nmpc.a = [1 2]';", "\nmpc.a = [1 2"] {
            assert_eq!(fields(text).unwrap_err().0, 2, "{text}");
        }
    }
}
