//! Decides what becomes of each part of an EXR that stays one.

use halfcast::Format;

use super::layer;
use super::protect::{self, Guard};
use super::shape::reshapes;
use super::target::{
    check_format, copy, rules_change_specials, warn_if_kept, warn_of_idle_options,
};
use crate::formats::exr::TYPE;
use crate::formats::exr::header::{Channel, Part};
use crate::formats::exr::method::Method;
use crate::request::{Channels, Request, Target, Transfer};
use crate::results::{Notes, Subject};
use crate::support::{Result, fail, sort_by};
use crate::textures::recipe::{Origin, PartRecipe};

fn part(
    request: &Request<'_>,
    parts: &[Part],
    number: usize,
    taken: Option<&[usize]>,
    guard: &Guard,
    subjects: &mut Vec<Subject>,
    notes: &mut Notes,
) -> PartRecipe {
    let to = if let Some(Target::Format(to)) = request.options.to { Some(to) } else { None };
    let old = &parts[number];
    let (names, label) = (old.channel_names(), layer::label(number, old));
    let label = (parts.len() > 1).then_some(&label[..]);
    let full: Vec<String> = names
        .iter()
        .map(|name| label.map_or_else(|| name.clone(), |part| format!("{part}/{name}")))
        .collect();
    let is_left_out = |index| taken.is_some_and(|taken| taken.binary_search(&index).is_err());
    let candidates =
        guard.reasons(&old.name, &names).into_iter().enumerate().map(|(index, reason)| {
            let narrows = old.channels[index].format == Some(Format::F32)
                && to.is_some_and(|to| to.size() < Format::F32.size());
            (
                [full[index].as_str(), &names[index]].into_iter().chain(label).collect(),
                reason.filter(|_| narrows && !is_left_out(index)),
            )
        });
    let chosen = protect::choose(request, candidates, &mut notes.notices);

    let (width, height) = old.levels[0].size;
    let values: u64 =
        old.levels.iter().map(|level| level.size.0 as u64 * level.size.1 as u64).sum();
    let (first, mut channels) = (subjects.len(), Vec::new());
    for (index, channel) in old.channels.iter().enumerate() {
        let dropped = is_left_out(index)
            || request.options.channels == Some(Channels::Rgb)
                && channel.name == b"A"
                && taken.map_or(old.channels.len(), <[usize]>::len) > 1;
        let changes = |to: &Format| {
            chosen[index]
                && !dropped
                && (channel.format != Some(*to) || rules_change_specials(request))
        };
        let (from, to) = (channel.format, to.filter(changes).filter(|_| channel.format.is_some()));
        let new = Channel { format: to.or(from), ..channel.clone() };
        subjects.push(Subject {
            name: full[index].clone(),
            shape: vec![height as u64, width as u64],
            type_name: from.map_or("u32", Format::name).to_owned(),
            from,
            to: to.map(Target::Format),
            bytes: (
                values * channel.size() as u64,
                if dropped { 0 } else { values * new.size() as u64 },
            ),
        });
        channels.extend((!dropped).then_some((new, Origin::Channel(index))));
    }
    let has = |name: &str| names.iter().any(|known| known == name);
    if request.options.channels == Some(Channels::Rgba) && has("R") && !has("A") {
        let format = to.unwrap_or(Format::F16);
        channels.push((
            Channel { name: b"A".into(), format: Some(format), linear: false },
            Origin::Constant(1.0),
        ));
        sort_by(&mut channels, |a, b| a.0.name.cmp(&b.0.name));
    }

    if request.options.channels.is_some() && !has("R") && !has("A") {
        notes.warnings.push(
            "--channels leaves a part as it is unless it has an R or an A with no layer".to_owned(),
        );
    }

    let (channels, origins): (Vec<Channel>, _) = channels.into_iter().unzip();
    let asked = request.options.compression.map(Method::from);
    let rewritten = channels != old.channels
        || subjects[first..].iter().any(|subject| subject.to.is_some())
        || asked.is_some_and(|method| method != old.method);
    let mut new = Part { channels, method: asked.unwrap_or(old.method), ..old.clone() };
    if rewritten && new.method.is_lossy() {
        notes.notices.push(format!("its {} is lossy, so ZIP takes its place", old.method));
        new.method = Method::ZIP;
    }
    PartRecipe { old: number, new, origins, rewritten }
}

/// Whether all that is asked can be done block for block.
pub(in crate::textures) fn suffice(request: &Request<'_>) -> bool {
    !reshapes(request) && request.options.transfer != Some(Transfer::Srgb)
}

/// The subjects are the channels of each part in turn.
pub(in crate::textures) fn recipe(
    request: &Request<'_>,
    parts: &[Part],
    notes: &mut Notes,
) -> Result<(Vec<PartRecipe>, Vec<Subject>)> {
    match request.options.to {
        Some(to) if !request.inspecting => check_format(to, &TYPE)?,
        Some(to) if !matches!(to, Target::Format(_)) => {
            fail!(
                Unsupported,
                "EXR cannot hold {to}; add --container ktx2 to see what that would lose"
            )
        }
        _ => {}
    }
    let (guard, mut subjects) = (Guard::new(parts), Vec::new());
    let only = request.options.layer.as_deref().map(|name| layer::find(parts, name)).transpose()?;
    let wanted = (0..parts.len()).filter(|&index| only.as_ref().is_none_or(|it| it.0 == index));
    let recipes = wanted.map(|index| {
        part(request, parts, index, only.as_ref().map(|it| &it.1[..]), &guard, &mut subjects, notes)
    });
    let recipes: Vec<PartRecipe> = recipes.collect();
    notes.notices.dedup();
    notes.warnings.dedup();
    warn_if_kept(request, &subjects, notes);
    warn_of_idle_options(request, notes);
    if recipes.len() == parts.len() && !recipes.iter().any(|recipe| recipe.rewritten) {
        copy(request, "it has nothing to convert", notes);
    }
    Ok((recipes, subjects))
}
