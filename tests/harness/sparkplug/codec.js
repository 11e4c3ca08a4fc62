// Answers each line: a payload in hex is decoded to JSON, and JSON is encoded to hex.
const codec = require("sparkplug-payload").get("spBv1.0");

// Text keeps a 64-bit integer exact.
const plain = (key, value) => (value && value.constructor.isLong ? { long: value.toString() } : value);

require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  console.log(line.startsWith("{")
    ? Buffer.from(codec.encodePayload(JSON.parse(line))).toString("hex")
    : JSON.stringify(codec.decodePayload(Buffer.from(line, "hex")), plain));
});
