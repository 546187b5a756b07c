//! What a misspelt name was meant to be.

/// The most names that a message lists.
const MAX_LISTED: usize = 24;

/// The name in `known` that `wrong` most resembles, if any is close.
pub fn nearest<S: AsRef<str>>(wrong: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    let fold = |name: &str| name.to_lowercase().replace('-', "_");
    let wrong = fold(wrong);
    let allowed = wrong.len().div_ceil(3).min(3);
    let distance = |name: &str| {
        let name = fold(name);
        let comparable = name.len().abs_diff(wrong.len()) <= allowed && name.len() <= 256;
        let edits = comparable.then(|| strsim::osa_distance(&wrong, &name));
        // "m4f" for "cortex-m4f" is close too, though less so than any slip of the finger.
        let part = wrong.len() >= 2 && name.split('_').any(|word| word == wrong);
        edits
            .filter(|&edits| edits <= allowed && edits < wrong.len())
            .or(part.then_some(allowed + 1))
    };
    known
        .into_iter()
        .filter_map(|name| Some((distance(name.as_ref())?, name)))
        // Of equally near names, one that was cut short: "m4f" for "m4", not "m3". Or else the one
        // with the same ending: "cores" for "cors", not "core".
        .min_by_key(|(distance, name)| {
            (
                *distance,
                !name.as_ref().starts_with(&wrong),
                name.as_ref().chars().last() != wrong.chars().last(),
            )
        })
        .map(|(_, name)| name)
}

/// The end of a message about an unknown name: the nearest known one, or else all of them.
pub fn suggest(wrong: &str, known: impl IntoIterator<Item: AsRef<str>>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    if let Some(name) = nearest(wrong, &known) {
        return format!("did you mean `{}`?", name.as_ref());
    }
    let mut names: Vec<_> = (known.iter().take(MAX_LISTED))
        .map(|name| format!("`{}`", name.as_ref()))
        .collect();
    if known.len() > MAX_LISTED {
        names.push("...".to_owned());
    }
    match &names[..] {
        [] => "there are none".to_owned(),
        [name] => format!("expected {name}"),
        _ => format!("expected one of {}", names.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_get_the_nearest_name_and_the_rest_get_the_list() {
        let known = ["core", "cores", "wait_states", "cortex-m3"];
        for (wrong, meant) in [
            ("coers", "cores"),
            ("cors", "cores"),
            ("CORE", "core"),
            ("wait-states", "wait_states"),
            ("m3", "cortex-m3"),
        ] {
            assert_eq!(suggest(wrong, known), format!("did you mean `{meant}`?"));
        }
        assert_eq!(suggest("x", ["a", "b"]), "expected one of `a`, `b`");
    }
}
