//! Cuts stacked experts into a matrix for each layer of each expert, where loaders take them so.

use std::collections::HashMap;

use super::choice::{Candidate, Choice};
use super::model::{Model, Place};
use crate::formats::Tensor;
use crate::formats::checkpoint::view::View;
use crate::models::roles::stack_of;
use crate::support::Result;
use crate::tensors::{Matrix, Operation, Step};

/// No model has more in a block, and a file must not be able to ask for millions of tensors.
const MOST_EXPERTS: u64 = 4096;

/// Gives each block's experts one by one, if its stacks are plain and all have the shapes that are usual.
/// Those of a model that `is_transposed` have each expert's outputs along their last axis.
pub(super) fn split(model: &Model<'_>, all: &[Candidate], is_transposed: bool) -> Vec<Candidate> {
    let sides = |shape: &[u64]| match *shape {
        [count, rows, columns] if !is_transposed => [count, rows, columns],
        [count, columns, rows] => [count, rows, columns],
        _ => [0; 3],
    };
    // For each module: the number of experts, and the hidden size and the inner one, as each stack has them.
    let mut sizes: HashMap<String, Vec<Option<[u64; 3]>>> = HashMap::new();
    for Candidate { matrix, place, .. } in all {
        let Some((module, layers)) = stack_of(&matrix.name, &matrix.shape) else { continue };
        let input = model.input(*place);
        let is_plain = matrix.codes.is_none() && input.view.is_none() && input.cast_from.is_none();
        let own = match (sides(&matrix.shape), layers.len() as u64) {
            ([count, hidden, inner], 1) => Some([count, hidden, inner]),
            ([count, rows, hidden], parts @ 2..) if rows % parts == 0 => {
                Some([count, hidden, rows / parts])
            }
            _ => None,
        };
        sizes.entry(module).or_default().push(own.filter(|it| is_plain && it[0] <= MOST_EXPERTS));
    }
    let parts = |whole: &Candidate| {
        let (module, layers) = stack_of(&whole.matrix.name, &whole.matrix.shape)?;
        let &[Some(one), Some(other)] = &sizes[&module][..] else { return None };
        let ([count, all_rows, columns], parts) = (sides(&whole.matrix.shape), layers.len() as u64);
        let (rows, strides) =
            (all_rows / parts, if is_transposed { [1, all_rows] } else { [columns, 1] });
        let names = (0..count).flat_map(|expert| layers.iter().map(move |layer| (expert, layer)));
        let part = |((expert, layer), number): ((u64, _), u64)| {
            let (name, shape) = (format!("{module}.{expert}.{layer}.weight"), vec![rows, columns]);
            let matrix = Matrix { name, shape, ..whole.matrix.clone() };
            let start = expert * all_rows * columns + number % parts * rows * strides[0];
            Candidate { matrix, part: Some((start, strides)), ..whole.clone() }
        };
        (one == other).then(|| names.zip(0..).map(part).collect())
    };
    all.iter().flat_map(|it| parts(it).unwrap_or_else(|| vec![it.clone()])).collect()
}

/// Puts back whole the stacks whose parts stay plain. `before` is what [`split`] was given.
pub(super) fn rejoin(before: &[Candidate], all: &mut Vec<Candidate>) {
    let wholes: HashMap<Place, &Matrix> = before.iter().map(|it| (it.place, &it.matrix)).collect();
    all.retain_mut(|it| {
        let (Choice::Plain(_), Some((start, _))) = (it.choice, it.part) else { return true };
        (it.matrix, it.part) = (wholes[&it.place].clone(), None);
        start == 0
    });
}

/// Gives each part that is quantised a step of its own, and drops that of its stack.
pub(super) fn add_steps(model: &mut Model<'_>, all: &mut [Candidate]) -> Result<()> {
    for Candidate { place, matrix, part, .. } in all {
        let Some((start, strides)) = *part else { continue };
        let (stack, steps) = (model.input(*place).clone(), &mut model.shards[place.0].steps);
        let size = stack.dtype.size().unwrap_or(1);
        let (offset, bytes) =
            (stack.offset + start * size, matrix.shape.iter().product::<u64>() * size);
        let view = View::new(size, &matrix.shape, &strides)?.unless_plain();
        let input = Tensor {
            name: matrix.name.clone(),
            shape: matrix.shape.clone(),
            offset,
            bytes,
            view,
            ..stack
        };
        steps[place.1].operation = Operation::Drop;
        place.1 = steps.len();
        steps.push(Step { input, operation: Operation::Keep });
    }
    Ok(())
}
