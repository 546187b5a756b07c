// Loads a trace into Perfetto's trace processor, and prints the rows of each SQL query as JSON.
// Usage: node query.js FOLDER TRACE QUERY...
// FOLDER holds the WebAssembly build of Perfetto's user interface, which expects a web worker.
"use strict";
const fs = require("fs");
const path = require("path");
const vm = require("vm");

const [folder, trace, ...queries] = process.argv.slice(2);

// Numbers from Perfetto's trace_processor.proto.
const METHOD = { append: 1, finalize: 2, query: 3 };
const RPC = { method: 2, fatal: 5, data: 101, query: 103, appended: 201, rows: 203, finalized: 212 };
const CELL = { integer: 2, float: 3, string: 4 };

function varint(number) {
  return number < 128 ? [number] : [(number & 127) | 128, ...varint(number >>> 7)];
}

function delimited(field, bytes) {
  return Buffer.concat([Buffer.from([...varint(field * 8 + 2), ...varint(bytes.length)]), bytes]);
}

class Reader {
  at = 0;
  constructor(bytes = Buffer.alloc(0)) {
    this.bytes = bytes;
  }
  varint() {
    let value = 0n;
    for (let shift = 0n; ; shift += 7n) {
      const byte = this.bytes[this.at++];
      value |= BigInt(byte & 127) << shift;
      if (byte < 128) return Number(BigInt.asIntN(64, value));
    }
  }
  take(length) {
    return this.bytes.subarray(this.at, (this.at += length));
  }
}

/** The values of one field of a message. */
function all(message, field) {
  const [reader, found] = [new Reader(message), []];
  while (reader.at < message.length) {
    const tag = reader.varint();
    const type = tag & 7;
    const value = type === 0 ? reader.varint() : reader.take({ 1: 8, 5: 4 }[type] ?? reader.varint());
    if (tag >> 3 === field) found.push(value);
  }
  return found;
}

function rows(results) {
  const width = all(results[0], 1).length;
  const cells = results.flatMap((result) => all(result, 3)).flatMap((batch) => {
    const [integers, floats] = [2, 3].map((field) => new Reader(all(batch, field)[0]));
    const strings = all(batch, 5).join("").split("\0");
    return [...Buffer.concat(all(batch, 1))].map((type) => {
      if (type === CELL.integer) return integers.varint();
      if (type === CELL.float) return floats.take(8).readDoubleLE();
      return type === CELL.string ? strings.shift() : null;
    });
  });
  return Array.from({ length: cells.length / width }, (_, row) => cells.slice(row * width, (row + 1) * width));
}

const worker = {
  console, performance, crypto, TextDecoder, setTimeout, Uint8Array,
  WorkerGlobalScope: class {},
  location: { href: "" },
  XMLHttpRequest: class {
    open(_, name) {
      this.response = fs.readFileSync(path.join(folder, name));
    }
    send() {}
  },
};
worker.self = worker;
vm.runInNewContext(fs.readFileSync(path.join(folder, "engine_bundle.js"), "utf8"), worker);

let received;
const port = { postMessage: (bytes) => received.push(bytes) };
worker.onmessage({ data: port });

/** Makes a request, and gives the `answer` fields of the replies, unless one has an `error` field. */
function call(method, argument, answer, error) {
  received = [];
  port.onmessage({ data: delimited(1, Buffer.concat([Buffer.from([RPC.method * 8, method]), argument])) });
  const replies = all(Buffer.concat(received), 1);
  const answers = replies.flatMap((reply) => all(reply, answer));
  const errors = [...replies.flatMap((it) => all(it, RPC.fatal)), ...answers.flatMap((it) => all(it, error))];
  if (errors.join("")) throw new Error(errors.join("\n"));
  return answers;
}

setTimeout(() => {
  call(METHOD.append, delimited(RPC.data, fs.readFileSync(trace)), RPC.appended, 2);
  call(METHOD.finalize, Buffer.alloc(0), RPC.finalized, 1);
  const ask = (sql) => call(METHOD.query, delimited(RPC.query, delimited(1, Buffer.from(sql))), RPC.rows, 2);
  console.log(JSON.stringify(queries.map((sql) => rows(ask(sql)))));
});
