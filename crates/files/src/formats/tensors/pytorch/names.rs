//! Finds the weights among a pickle's objects, and names them as `state_dict` would.

use std::cell::LazyCell;
use std::collections::HashSet;

use super::objects::{Object, Objects, Value};
use super::rebuild::{is_array, is_quantised, is_tensor};
use crate::formats::checkpoint::LeftOut;
use crate::support::{Result, limits, sort_by};

/// The keys under which training programs save a state dict, the likeliest first.
#[rustfmt::skip]
const USUAL: [&str; 11] = [
    "state_dict", "model_state_dict", "model_state", "model", "module", "net", "network", "network_weights",
    "weights", "params_ema", "params",
];

#[derive(Default)]
pub(super) struct Found {
    pub tensors: Vec<(String, Value)>,
    pub left_out: Vec<LeftOut>,
}

struct Walk<'a> {
    objects: &'a Objects,
    /// For each object, whether a tensor can be reached from it.
    leads_to_tensor: Vec<bool>,
    /// The objects that the one in hand lies within.
    path: Vec<Value>,
    /// Objects of unknown classes. They may all refer to each other, so each is entered once.
    entered: HashSet<usize>,
    /// For each object, whether it has been.
    visited: Vec<bool>,
    /// Those attributes of modules that lead to tensors, and that no state dict holds.
    attributes: Vec<(String, Value)>,
    /// Objects can be shared, so a small pickle can have any number of paths.
    steps: u64,
    text: u64,
    found: Found,
}

/// A tensor that is saved by itself gets the name `lone`.
pub(super) fn find(objects: &Objects, lone: &str) -> Result<Found> {
    let mut walk = Walk {
        objects,
        leads_to_tensor: leads_to(objects, is_tensor),
        path: Vec::new(),
        entered: HashSet::new(),
        visited: vec![false; objects.all.len()],
        attributes: Vec::new(),
        steps: 0,
        text: 0,
        found: Found::default(),
    };
    let weights = walk.state_dict()?;
    walk.visit(if is_tensor(objects, weights) { lone } else { "" }, weights)?;
    walk.search_attributes();
    Ok(walk.found)
}

/// The places of the objects that one refers to.
fn parts(object: &Object) -> impl Iterator<Item = usize> {
    let (own, lists): (_, [&[Value]; 2]) = match object {
        Object::Sequence(values) | Object::Dictionary(values) => (None, [values, &[]]),
        Object::Call(call) => (Some([call.arguments, call.state]), [&call.items, &call.entries]),
        _ => (None, [&[], &[]]),
    };
    let all = own.into_iter().flatten().chain(lists.into_iter().flatten().copied());
    all.filter_map(|value| if let Value::Object(at) = value { Some(at) } else { None })
}

/// For each object, whether one that `is_sought` can be reached from it.
fn leads_to(objects: &Objects, is_sought: fn(&Objects, Value) -> bool) -> Vec<bool> {
    let mut edges = Vec::new();
    for (parent, object) in objects.all.iter().enumerate() {
        edges.extend(parts(object).map(|child| (child, parent)));
    }
    sort_by(&mut edges, Ord::cmp);
    let mut leads = vec![false; objects.all.len()];
    let mut due: Vec<usize> =
        (0..leads.len()).filter(|&at| is_sought(objects, Value::Object(at))).collect();
    while let Some(child) = due.pop() {
        if !std::mem::replace(&mut leads[child], true) {
            let own = &edges[edges.partition_point(|edge| edge.0 < child)..];
            due.extend(own.iter().take_while(|edge| edge.0 == child).map(|edge| edge.1));
        }
    }
    leads
}

fn joined(prefix: &str, key: &str) -> String {
    if prefix.is_empty() || key.is_empty() {
        [prefix, key].concat()
    } else {
        format!("{prefix}.{key}")
    }
}

impl Walk<'_> {
    fn has_tensors(&self, value: Value) -> bool {
        matches!(value, Value::Object(at) if self.leads_to_tensor[at])
    }

    fn is_optimiser(&self, value: Value) -> bool {
        let mut keys = self.objects.entries(value).take(4);
        keys.any(|[key, _]| self.objects.text(key) == Some("param_groups"))
    }

    /// Counts a step against the limits.
    fn name(&mut self, prefix: &str, key: &str) -> Result<String> {
        self.steps += 1;
        self.text += (prefix.len() + key.len()) as u64;
        limits::PICKLED.check(self.steps).and(limits::NAMES.check(self.text))?;
        Ok(joined(prefix, key))
    }

    fn entries(&mut self, prefix: &str, dictionary: Value) -> Result<Vec<(String, Value)>> {
        let objects = self.objects;
        let named = |(at, [key, value]): (usize, [Value; 2])| {
            let key = match key {
                Value::Integer(number) => number.to_string(),
                key => objects.text(key).map_or_else(|| at.to_string(), str::to_owned),
            };
            Ok((self.name(prefix, &key)?, value))
        };
        objects.entries(dictionary).enumerate().map(named).collect()
    }

    fn items(&mut self, prefix: &str, items: &[Value]) -> Result<Vec<(String, Value)>> {
        let named = |(at, &item): (usize, &Value)| Ok((self.name(prefix, &at.to_string())?, item));
        items.iter().enumerate().map(named).collect()
    }

    fn leave_out(&mut self, name: String, may_be_weights: bool) {
        self.found.left_out.push(LeftOut::new(name, may_be_weights));
    }

    /// Follows the usual keys from the top, and leaves out what is beside them.
    fn state_dict(&mut self) -> Result<Value> {
        let (objects, mut value, mut prefix) = (self.objects, self.objects.root, String::new());
        let leads_to_array = LazyCell::new(|| leads_to(objects, is_array));
        for _ in 0..limits::NESTING.0 {
            let Some((key, inner)) = USUAL.iter().find_map(|key| {
                let inner = objects.entry(value, key)?;
                let is_keyed = objects.sequence(inner).is_none() && !is_tensor(objects, inner);
                (is_keyed && self.has_tensors(inner)).then_some((key, inner))
            }) else {
                break;
            };
            for (name, other) in self.entries(&prefix, value)? {
                let may_be_weights = self.has_tensors(other) && !self.is_optimiser(other);
                let has_arrays =
                    may_be_weights && matches!(other, Value::Object(at) if leads_to_array[at]);
                let beside =
                    Some((name.strip_prefix(&prefix).unwrap_or(&name).to_owned(), has_arrays));
                self.found.left_out.extend((other != inner).then_some(LeftOut {
                    name,
                    may_be_weights,
                    beside,
                }));
            }
            (value, prefix) = (inner, joined(&prefix, key));
        }
        Ok(value)
    }

    /// A module's parameters, persistent buffers and modules, from its attributes.
    fn module(&mut self, prefix: &str, attributes: Value) -> Result<Vec<(String, Value)>> {
        let objects = self.objects;
        let part = |key| objects.entry(attributes, key).unwrap_or_default();
        // Before protocol 4, a set is a call with a list.
        let set = part("_non_persistent_buffers_set");
        let list = objects.call(set).and_then(|it| it.1.first().copied()).unwrap_or(set);
        let keys = objects.sequence(list).unwrap_or_default().iter();
        let passing: HashSet<String> = keys
            .map(|&key| self.name(prefix, objects.text(key).unwrap_or("")))
            .collect::<Result<_>>()?;
        let keys = ["_parameters", "_buffers", "_modules"];
        let own = keys.map(part);
        for (name, value) in self.entries(prefix, attributes)? {
            if is_tensor(objects, value) {
                self.leave_out(name, false);
            } else if self.has_tensors(value) && !own.contains(&value) {
                self.attributes.push((name, value));
            }
        }
        let mut children = Vec::new();
        for key in keys {
            for (name, value) in self.entries(prefix, part(key))? {
                if passing.contains(&name) {
                    self.leave_out(name, false);
                } else if self.has_tensors(value) {
                    children.push((name, value));
                }
            }
        }
        Ok(children)
    }

    fn children(&mut self, name: &str, value: Value) -> Result<Vec<(String, Value)>> {
        let (objects, Value::Object(at)) = (self.objects, value) else { return Ok(Vec::new()) };
        let call = match &objects.all[at] {
            Object::Sequence(items) => return self.items(name, items),
            Object::Call(call) => call,
            _ => return self.entries(name, value),
        };
        let attributes = match objects.call(value) {
            Some(("torch._dynamo.eval_frame.OptimizedModule", &[inner, ..])) => {
                return Ok(vec![(self.name(name, "_orig_mod")?, inner)]);
            }
            Some(("torch.fx.graph_module.reduce_graph_module", &[attributes, ..])) => attributes,
            _ => call.state,
        };
        self.steps += objects.entries(attributes).count() as u64;
        limits::PICKLED.check(self.steps)?;
        if ["_parameters", "_modules"].iter().all(|key| objects.entry(attributes, key).is_some()) {
            return self.module(name, attributes);
        }
        let mut children = self.entries(name, value)?;
        if children.is_empty() && self.entered.insert(at) {
            children = self.items(name, &call.items)?;
            let parts = [call.arguments, call.state].into_iter().filter(|&it| self.has_tensors(it));
            children.extend(parts.map(|part| (name.to_owned(), part)));
        }
        Ok(children)
    }

    /// Finds the attributes that hold tensors of their own, as a quantised layer's packed weights are.
    fn search_attributes(&mut self) {
        let objects = self.objects;
        for (name, value) in std::mem::take(&mut self.attributes) {
            let (Value::Object(first), mut tensors) = (value, Vec::new()) else { continue };
            let mut due = vec![first];
            while let Some(at) = due.pop() {
                match Value::Object(at) {
                    _ if !self.leads_to_tensor[at]
                        || std::mem::replace(&mut self.visited[at], true) => {}
                    tensor if is_tensor(objects, tensor) => tensors.push(tensor),
                    _ => due.extend(parts(&objects.all[at])),
                }
            }
            // Without its quantised weights the rest is no model, and with them it is refused.
            match tensors.iter().find(|&&it| is_quantised(objects, it)) {
                Some(&tensor) => self.found.tensors.push((name, tensor)),
                None if tensors.is_empty() => {}
                None => self.leave_out(name, true),
            }
        }
    }

    fn visit(&mut self, name: &str, value: Value) -> Result<()> {
        if let Value::Object(at) = value {
            self.visited[at] = true;
        }
        if is_tensor(self.objects, value) {
            self.found.tensors.push((name.to_owned(), value));
            return limits::TENSORS.check(self.found.tensors.len() as u64).map(drop);
        }
        if !self.has_tensors(value) || (!self.path.is_empty() && self.is_optimiser(value)) {
            self.leave_out(name.to_owned(), false);
        } else if !self.path.contains(&value) {
            self.path.push(value);
            limits::NESTING.check(self.path.len() as u64)?;
            for (name, child) in self.children(name, value)? {
                self.visit(&name, child)?;
            }
            self.path.pop();
        }
        Ok(())
    }
}
