// Runs the exports of a module whose names begin with a prefix: node run.mjs MODULE.wasm PREFIX

import { readFileSync } from "node:fs";

const [path, prefix] = process.argv.slice(2);
const host = {
  now: () => performance.now(),
  print: (text, len) =>
    console.log(new TextDecoder().decode(new Uint8Array(exports.memory.buffer, text >>> 0, len))),
};
const { exports } = (await WebAssembly.instantiate(readFileSync(path), { host })).instance;

exports.start();
const names = Object.keys(exports).filter((name) => name.startsWith(prefix));
if (names.length === 0) throw new Error(`${path} exports nothing named ${prefix}*`);
for (const name of names) {
  exports[name]();
  if (prefix === "test_") console.log(`ok ${name}`);
}
