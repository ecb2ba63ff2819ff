//! The one table of what is known of the standard operators. `scripts/checks/onnx_operators.py` holds it
//! to ONNX's own definitions. An operator that is not here stays as it is, and gets the inputs that it had.

use std::collections::HashMap;
use std::sync::LazyLock;

use self::Class::*;
use crate::formats::onnx::{self, Attribute, Node};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    /// A matrix product. It is narrowed if it has a weight or a narrow input.
    Product,
    /// The same for convolutions, recurrent layers and attention.
    Layer,
    /// The same for a look-up in a table, whose values come out as they are.
    Lookup,
    /// It rearranges values. It is narrowed if all its inputs but constants already are.
    Move,
    /// The same for one that takes a part of a tensor.
    Part,
    /// The same for arithmetic whose results are about as large as its inputs.
    Bounded,
    /// Its results may be far larger or smaller, so it stays f32.
    Unbounded,
    /// It stays f32, and so does what feeds it, since a small error there is a large one here.
    Exact,
    /// It takes its input in any type, and gives the same result.
    AnyType,
    /// Its result is no number, so it needs no more precision than its input has.
    Test,
}

/// A set of slots, as bits. The last bit stands for all further ones.
#[derive(Clone, Copy)]
pub(super) struct Slots(u8);

impl Slots {
    pub fn has(self, slot: usize) -> bool {
        self.0 >> slot.min(7) & 1 == 1
    }
}

#[derive(Clone, Copy)]
pub(super) struct Operator {
    pub class: Class,
    /// The inputs and the outputs that are floats of one type, and so change together.
    pub inputs: Slots,
    pub outputs: Slots,
    /// The first opset in which they may be bf16. They may be f16 in every one.
    pub bf16: u64,
}

const ALL: u8 = 0xFF;
/// Also for the classes that are never narrowed.
const NEVER: u64 = u64::MAX;

/// The class, the inputs, the outputs, the first opset with bf16, and the operators.
#[rustfmt::skip]
const OPERATORS: &[(Class, u8, u8, u64, &str)] = &[
    (Product, ALL, 0b1, 13, "MatMul Gemm"),
    (Product, ALL, 0b1, 28, "Einsum"),
    (Layer, ALL, 0b1, 22, "Conv ConvTranspose"),
    (Layer, 0b1110_1111, ALL, 22, "LSTM GRU RNN"),
    (Layer, 0b11_0111, ALL, 23, "Attention"),
    (Lookup, 0b1, 0b1, 13, "Gather"),
    (Move, 0b1, 0b1, 13, "Identity Reshape Transpose Flatten Squeeze Unsqueeze Expand Tile DepthToSpace"),
    (Move, 0b1, 0b1, 13, "SpaceToDepth GatherElements GatherND Dropout Resize"),
    (Move, 0b1, 0b1, 28, "Compress ReverseSequence"),
    (Move, 0b1, 0b1, 14, "Trilu"),
    (Move, 0b1, 0b1, NEVER, "Upsample"),
    (Move, ALL, 0b1, 13, "Concat"),
    (Move, 0b101, 0b1, 13, "Pad ScatterElements ScatterND"),
    (Move, 0b110, 0b1, 16, "Where"),
    (Part, 0b1, ALL, 13, "Slice Split"),
    (Bounded, ALL, 0b1, 13, "Add Sub Mul Div Max Min Clip"),
    (Bounded, ALL, 0b1, 16, "PRelu"),
    (Bounded, ALL, 0b1, 22, "InstanceNormalization"),
    (Bounded, ALL, 0b1, 18, "GroupNormalization"),
    (Bounded, ALL, 0b1, 17, "LayerNormalization"),
    (Bounded, ALL, 0b1, 23, "RMSNormalization"),
    (Bounded, ALL, ALL, 14, "BatchNormalization"),
    (Bounded, 0b1, 0b1, 13, "Neg Abs Relu Erf Sigmoid Tanh Softmax ReduceMax ReduceMin"),
    (Bounded, 0b1, 0b1, 16, "LeakyRelu"),
    (Bounded, 0b1, 0b1, 22, "Elu Selu HardSigmoid HardSwish Mish Softplus Softsign MaxPool AveragePool"),
    (Bounded, 0b1, 0b1, 22, "GlobalMaxPool GlobalAveragePool"),
    (Bounded, 0b1, 0b1, 20, "Gelu"),
    (Unbounded, 0b1, 0b1, NEVER, "Pow Sqrt Log Reciprocal LogSoftmax ReduceSum ReduceMean ReduceProd ReduceL1 ReduceL2"),
    (Unbounded, 0b1, 0b1, NEVER, "ReduceSumSquare ReduceLogSumExp LpNormalization LRN"),
    (Unbounded, ALL, 0b1, NEVER, "Sum Mean"),
    (Exact, 0b1, 0b1, NEVER, "Sin Cos Tan Exp CumSum Floor Ceil Round"),
    (Exact, ALL, 0b1, NEVER, "Range Mod"),
    (AnyType, 0b1, 0b0, NEVER, "Shape Size Cast"),
    (Test, ALL, 0b0, NEVER, "Equal Less LessOrEqual Greater GreaterOrEqual IsNaN IsInf Not And Or"),
];

/// Inputs that must be exact, besides those of the class [`Exact`].
#[rustfmt::skip]
const EXACT_INPUTS: &[(u8, &[&str])] = &[
    (0b110, &["Resize", "Upsample"]),
    (ALL, &[
        "QuantizeLinear", "DequantizeLinear", "DynamicQuantizeLinear", "QLinearConv", "QLinearMatMul", "NonMaxSuppression", "BitCast",
    ]),
];
/// The same for every input of the operators of other domains whose names start so.
const QUANTISED: [&str; 8] = [
    "Quant",
    "Dequant",
    "DynamicQuant",
    "QLinear",
    "QGemm",
    "QAttention",
    "MatMulNBits",
    "MatMulInteger",
];

/// Inputs of which the smallest values count as much as the largest, or which are compared for equality.
const FRAGILE_INPUTS: &[(u8, &[&str])] =
    &[(0b10, &["Div"]), (ALL, &["Log", "Reciprocal", "Pow", "Sqrt", "Equal"])];

/// The attributes that name the type of a node's output, and those that name the type that it computes in.
const OUTPUT_TYPES: [&str; 4] = ["to", "dtype", "output_dtype", "output_datatype"];
const INNER_TYPES: [&str; 3] = ["precision", "softmax_precision", "stash_type"];

/// In another domain, a word such as `precision` may mean anything.
pub(super) fn names_a_type(node: &Node, Attribute { name, .. }: &Attribute) -> bool {
    OUTPUT_TYPES.contains(&&name[..])
        || (node.standard().is_some() && INNER_TYPES.contains(&&name[..]))
}

pub(super) fn of(node: &Node) -> Option<Operator> {
    static BY_NAME: LazyLock<HashMap<&str, Operator>> = LazyLock::new(|| {
        let row = |&(class, inputs, outputs, bf16, names): &(_, _, _, _, &'static str)| {
            names.split(' ').map(move |name| {
                (name, Operator { class, inputs: Slots(inputs), outputs: Slots(outputs), bf16 })
            })
        };
        OPERATORS.iter().flat_map(row).collect()
    });
    BY_NAME.get(node.standard()?).copied()
}

fn slots_in(table: &[(u8, &[&str])], node: &Node) -> Slots {
    let row = table.iter().find(|row| node.standard().is_some_and(|name| row.1.contains(&name)));
    Slots(row.map_or(0, |row| row.0))
}

/// Whether a cast to this type is a rounding to whole numbers, or to codes.
pub(super) fn rounds(kind: u64) -> bool {
    onnx::format_of(kind).is_none() && kind != onnx::BOOL
}

pub(super) fn exact_inputs(node: &Node) -> Slots {
    let are_all = match node.standard() {
        Some(_) => {
            node.attribute("to").and_then(Attribute::named_type).is_some_and(rounds)
                || of(node).is_some_and(|it| it.class == Exact)
        }
        None => {
            QUANTISED.iter().any(|start| node.operator.starts_with(start))
                || node.operator.ends_with("Quantized")
        }
    };
    if are_all { Slots(ALL) } else { slots_in(EXACT_INPUTS, node) }
}

pub(super) fn fragile_inputs(node: &Node) -> Slots {
    slots_in(FRAGILE_INPUTS, node)
}

/// A use of an operator that goes wrong in half precision, as seen in onnxruntime 1.32.
#[derive(Clone, Copy)]
pub(super) enum Trap {
    /// It has this attribute, and not as "none".
    Attribute(&'static str),
    /// It moves the first axis, and feeds this operator. The runtime then crashes as it fuses the two.
    MovesBatchInto(&'static str),
    /// It has this input, and not as truth values. Such a mask may hold what overflows.
    FloatMask(usize),
    /// Before this opset a slot that is no data, such as a mask or a count, has the data's type.
    Before(u64),
}

pub(super) const TRAPS: [(&str, Trap); 7] = [
    ("Dropout", Trap::Before(10)),
    ("Split", Trap::Before(2)),
    ("Tile", Trap::Before(6)),
    ("ScatterElements", Trap::Attribute("reduction")),
    ("ScatterND", Trap::Attribute("reduction")),
    ("Transpose", Trap::MovesBatchInto("MatMul")),
    ("Attention", Trap::FloatMask(3)),
];
