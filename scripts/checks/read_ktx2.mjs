// Prints as JSON what ktx-parse finds in each KTX2 file named. It must lie beside node_modules.
import { readFileSync } from "node:fs";
import { read } from "ktx-parse";

const describe = (path) => {
  const { levels, dataFormatDescriptor, keyValue, ...header } = read(readFileSync(path));
  return {
    ...header,
    descriptor: dataFormatDescriptor[0],
    keys: Object.keys(keyValue),
    levels: levels.map((level) => Buffer.from(level.levelData).toString("base64")),
  };
};
console.log(JSON.stringify(process.argv.slice(2).map(describe)));
