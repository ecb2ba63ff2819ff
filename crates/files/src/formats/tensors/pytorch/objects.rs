//! Reads a pickle into plain data. A call is only written down: nothing is imported, looked up or run.

use std::io::BufRead;

use super::pickle::{Opcodes, STOP};
use crate::support::{Error, Result, fail, invalid, limits, little_endian};

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Value {
    #[default]
    None,
    /// A boolean too.
    Integer(i64),
    /// A float, bytes, or anything else that is of no use here.
    Other,
    /// A place in [`Objects::all`].
    Object(usize),
}

pub(super) enum Object {
    Text(Box<str>),
    /// A class or a function, as `module.name`.
    Global(Box<str>),
    /// A tuple, a list or a set.
    Sequence(Vec<Value>),
    /// Keys and values in turn.
    Dictionary(Vec<Value>),
    /// Something that is stored outside the pickle, and its description.
    Persistent(Value),
    Call(Box<Call>),
}

/// What a class or a function would have been given, and what would have been put into the result.
#[derive(Default)]
pub(super) struct Call {
    pub callee: Value,
    pub arguments: Value,
    pub state: Value,
    pub items: Vec<Value>,
    /// Keys and values in turn.
    pub entries: Vec<Value>,
}

/// Objects refer to each other by place, so a cycle or a long chain needs no recursion.
#[derive(Default)]
pub(super) struct Objects {
    pub all: Vec<Object>,
    pub root: Value,
}

impl Objects {
    pub fn read(opcodes: &mut Opcodes<impl BufRead>) -> Result<Self> {
        let (mut machine, mut count) = (Machine::default(), 0);
        loop {
            match opcodes.read()? {
                (STOP, _) => return Ok(Self { root: machine.pop()?, all: machine.objects.all }),
                (opcode, argument) => machine.step(opcode, argument)?,
            }
            count += 1;
            limits::PICKLE.check(opcodes.position).and(limits::OPCODES.check(count))?;
        }
    }

    pub fn get(&self, value: Value) -> Option<&Object> {
        if let Value::Object(at) = value { self.all.get(at) } else { None }
    }

    pub fn text(&self, value: Value) -> Option<&str> {
        if let Object::Text(text) = self.get(value)? { Some(text) } else { None }
    }

    pub fn global(&self, value: Value) -> Option<&str> {
        if let Object::Global(name) = self.get(value)? { Some(name) } else { None }
    }

    pub fn sequence(&self, value: Value) -> Option<&[Value]> {
        if let Object::Sequence(items) = self.get(value)? { Some(items) } else { None }
    }

    /// The name of what is called, and the arguments.
    pub fn call(&self, value: Value) -> Option<(&str, &[Value])> {
        let Object::Call(call) = self.get(value)? else { return None };
        Some((self.global(call.callee)?, self.sequence(call.arguments)?))
    }

    /// The keys and values of a dictionary of any class.
    pub fn entries(&self, value: Value) -> impl Iterator<Item = [Value; 2]> {
        let own = match self.get(value) {
            Some(Object::Dictionary(entries)) => &entries[..],
            Some(Object::Call(call)) => &call.entries,
            _ => &[],
        };
        // Python 2 gives an ordered dictionary its pairs as an argument.
        let given = match self.call(value) {
            Some(("collections.OrderedDict", &[pairs])) => self.sequence(pairs).unwrap_or_default(),
            _ => &[],
        };
        let given = given.iter().map_while(|&pair| self.sequence(pair)?.try_into().ok());
        given.chain(own.as_chunks().0.iter().copied())
    }

    pub fn entry(&self, dictionary: Value, key: &str) -> Option<Value> {
        self.entries(dictionary).find(|it| self.text(it[0]) == Some(key)).map(|it| it[1])
    }
}

#[derive(Default)]
struct Machine {
    objects: Objects,
    stack: Vec<Value>,
    /// Heights of the stack.
    marks: Vec<usize>,
    /// Picklers number its entries in turn.
    memo: Vec<Option<Value>>,
    values: u64,
    text: u64,
}

fn malformed() -> Error {
    invalid("its pickle is damaged: an opcode lacks what it works on")
}

fn signed(bytes: &[u8]) -> Value {
    match bytes.len() {
        0 => Value::Integer(0),
        len @ 1..=8 => {
            Value::Integer((little_endian(bytes) << (64 - 8 * len)) as i64 >> (64 - 8 * len))
        }
        _ => Value::Other,
    }
}

impl Machine {
    fn pop(&mut self) -> Result<Value> {
        Ok(self.take(1)?[0])
    }

    fn top(&self) -> Result<Value> {
        self.stack.last().copied().ok_or_else(malformed)
    }

    fn take(&mut self, count: usize) -> Result<Vec<Value>> {
        let floor = self.marks.last().copied().unwrap_or(0);
        let start = self.stack.len().checked_sub(count).filter(|&start| start >= floor);
        Ok(self.stack.split_off(start.ok_or_else(malformed)?))
    }

    fn take_marked(&mut self) -> Result<Vec<Value>> {
        let mark = self.marks.pop().ok_or_else(malformed)?;
        Ok(self.stack.split_off(mark))
    }

    fn count(&mut self) -> Result<()> {
        self.values += 1;
        limits::PICKLED.check(self.values).map(drop)
    }

    fn add(&mut self, object: Object) -> Result<Value> {
        if let Object::Text(text) | Object::Global(text) = &object {
            self.text += text.len() as u64;
            limits::NAMES.check(self.text)?;
        }
        self.objects.all.push(object);
        Ok(Value::Object(self.objects.all.len() - 1))
    }

    fn add_call(&mut self, callee: Value, arguments: Value) -> Result<Value> {
        let mut call = Call { callee, arguments, ..Call::default() };
        // Protocol 1 makes an instance by a helper, from its class, its built-in base and a value of that.
        if let Some("copy_reg._reconstructor" | "copyreg._reconstructor") =
            self.objects.global(callee)
            && let Some(&[class, base, content]) = self.objects.sequence(arguments)
        {
            call = Call { callee: class, ..Call::default() };
            match self.objects.get(content) {
                Some(Object::Dictionary(entries)) => call.entries.clone_from(entries),
                Some(Object::Sequence(items))
                    if self.objects.global(base).is_some_and(|it| it.ends_with(".list")) =>
                {
                    call.items.clone_from(items);
                }
                _ => call.arguments = content,
            }
            self.values += (call.entries.len() + call.items.len()) as u64;
        }
        self.add(Object::Call(Box::new(call)))
    }

    /// Takes an opcode that changes the object on the top of the stack, or the memo.
    fn change(&mut self, opcode: u8, argument: &[u8]) -> Result<()> {
        let values = match opcode {
            b'q' | b'r' | 0x94 => {
                let key =
                    if opcode == 0x94 { self.memo.len() as u64 } else { little_endian(argument) };
                self.memo.resize(limits::MEMO.check(key + 1)?.max(self.memo.len()), None);
                self.memo[key as usize] = Some(self.top()?);
                return Ok(());
            }
            b'a' | b'b' => self.take(1)?,
            b's' => self.take(2)?,
            _ => self.take_marked()?,
        };
        let Value::Object(at) = self.top()? else { return Err(malformed()) };
        match (opcode, &mut self.objects.all[at]) {
            (b'u', _) if values.len() % 2 == 1 => return Err(malformed()),
            (b'b', Object::Call(call)) => call.state = values[0],
            (b'b', _) => {}
            (b's' | b'u', Object::Dictionary(entries)) => entries.extend(values),
            (b's' | b'u', Object::Call(call)) => call.entries.extend(values),
            (b'a' | b'e' | 0x90, Object::Sequence(items)) => items.extend(values),
            (b'a' | b'e' | 0x90, Object::Call(call)) => call.items.extend(values),
            _ => return Err(malformed()),
        }
        Ok(())
    }

    fn step(&mut self, opcode: u8, argument: Option<&[u8]>) -> Result<()> {
        let bytes = argument.unwrap_or_default();
        let text = || String::from_utf8_lossy(bytes);
        let value = match opcode {
            // PROTO, FRAME and READONLY_BUFFER.
            0x80 | 0x95 | 0x98 => return Ok(()),
            // MARK, POP and POP_MARK.
            b'(' => return self.count().map(|()| self.marks.push(self.stack.len())),
            b'0' if self.marks.last() != Some(&self.stack.len()) => return self.pop().map(drop),
            b'0' | b'1' => return self.take_marked().map(drop),
            // The PUTs and MEMOIZE; APPEND, APPENDS and ADDITEMS; SETITEM and SETITEMS; BUILD.
            b'q' | b'r' | 0x94 | b'a' | b'e' | 0x90 | b's' | b'u' | b'b' => {
                return self.change(opcode, bytes);
            }
            // DUP and the GETs.
            b'2' => self.top()?,
            b'h' | b'j' => self
                .memo
                .get(little_endian(bytes) as usize)
                .and_then(|it| *it)
                .ok_or_else(malformed)?,
            b'N' => Value::None,
            0x88 | 0x89 => Value::Integer((opcode == 0x88).into()),
            b'K' | b'M' => Value::Integer(little_endian(bytes) as i64),
            b'J' | 0x8A | 0x8B if argument.is_some() => signed(bytes),
            b'I' | b'L' => {
                text().trim_end_matches('L').parse().map_or(Value::Other, Value::Integer)
            }
            b'T' | b'U' | b'X' | 0x8C | 0x8D if argument.is_some() => {
                self.add(Object::Text(text().into()))?
            }
            // Long numbers and texts, floats, bytes, and classes by their registered numbers.
            0x8B | b'T' | b'X' | 0x8D | b'G' | b'B' | b'C' | 0x8E | 0x96 | 0x82..=0x84 => {
                Value::Other
            }
            // GLOBAL and STACK_GLOBAL.
            b'c' => self.add(Object::Global(text().replace('\n', ".").into()))?,
            0x93 => {
                let parts = self.take(2)?;
                let [module, name] = [0, 1].map(|at| self.objects.text(parts[at]).unwrap_or(""));
                self.add(Object::Global(format!("{module}.{name}").into()))?
            }
            b')' | b']' | 0x8F => self.add(Object::Sequence(Vec::new()))?,
            b'}' => self.add(Object::Dictionary(Vec::new()))?,
            // TUPLE1 to TUPLE3; TUPLE, LIST and FROZENSET; DICT.
            0x85..=0x87 => self
                .take(usize::from(opcode - 0x84))
                .and_then(|it| self.add(Object::Sequence(it)))?,
            b't' | b'l' | 0x91 => {
                self.take_marked().and_then(|it| self.add(Object::Sequence(it)))?
            }
            b'd' => self.take_marked().and_then(|it| self.add(Object::Dictionary(it)))?,
            // BINPERSID.
            b'Q' => self.pop().and_then(|it| self.add(Object::Persistent(it)))?,
            // REDUCE and NEWOBJ; NEWOBJ_EX; OBJ, for the classic classes of Python 2.
            b'R' | 0x81 => self.take(2).and_then(|it| self.add_call(it[0], it[1]))?,
            0x92 => self.take(3).and_then(|it| self.add_call(it[0], it[1]))?,
            b'o' => {
                let parts = self.take_marked()?;
                let (&class, arguments) = parts.split_first().ok_or_else(malformed)?;
                let arguments = self.add(Object::Sequence(arguments.to_vec()))?;
                self.add_call(class, arguments)?
            }
            _ => fail!(
                Invalid,
                "its pickle is damaged: {opcode:#04x} is no opcode that protocols 1 to 5 write to a file"
            ),
        };
        self.count().map(|()| self.stack.push(value))
    }
}
