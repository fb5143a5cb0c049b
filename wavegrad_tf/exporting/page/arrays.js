// Reads a mel that NumPy or PyTorch saved. Nothing in the file is ever run.

const READERS = {
  f2: (view, at, little) => half(view.getUint16(at, little)),
  f4: (view, at, little) => view.getFloat32(at, little),
  f8: (view, at, little) => view.getFloat64(at, little),
  b2: (view, at) => new Float32Array(Uint32Array.of(view.getUint16(at, true) << 16).buffer)[0],
};
const STORAGES = { Half: "f2", Float: "f4", Double: "f8", BFloat16: "b2" };

class FileError extends Error {}
class Convertible extends FileError {} // The command reads it.

/** The file's mel, frame after frame, or null if it is no array at all. */
export function readMel(buffer, mels, convention = null) {
  const [view, head] = [new DataView(buffer), text(buffer, 0, 512)];
  try {
    if (!head) throw new FileError("it is empty");
    if (head.startsWith("\x93NUMPY")) return asMel(npy(view), mels);
    if (head.startsWith("PK") && head.includes("/data.pkl")) return asMel(archive(view), mels);
    if (head.startsWith("PK") && head.includes(".npy")) throw new Convertible("it is an .npz");
    if (head.startsWith("\x89HDF")) throw new Convertible("it is an HDF5 file");
    if (/^.{4}\0{4}\{"/s.test(head)) throw new Convertible("it is a .safetensors file");
    if (head.startsWith("\x80\x02\x8a\x0a\x6c\xfc")) return asMel(oldTorch(view), mels);
  } catch (error) {
    const command = `wavegrad-tf mel FILE -o mels/ --mel ${convention ?? "wavegrad_tf.json"}`;
    if (error instanceof Convertible) error.message += `; convert it with \`${command}\``;
    throw error instanceof FileError ? error : new FileError("it is damaged or cut off");
  }
  return null;
}

function asMel({ view, type, little = true, first, shape, strides }, mels) {
  if (type === "O") throw new FileError("it holds a dict or other objects; save a plain array");
  if (!(type in READERS)) throw new FileError("its values are not floating-point numbers");
  const axes = shape.map((size, i) => [size, strides[i]]);
  while (axes.length > 2 && axes.some(([size]) => size === 1)) {
    axes.splice(
      axes.findIndex(([size]) => size === 1),
      1,
    );
  }
  const [sizes, steps] = [0, 1].map((i) => axes.map((axis) => axis[i]));
  if (sizes.length === 3 && sizes[0] > 1 && sizes.slice(1).includes(mels)) {
    throw new Convertible(`it is a batch of ${sizes[0]} mels`);
  }
  const [rows, columns] = sizes;
  if (sizes.length !== 2 || !sizes.includes(mels) || !rows || !columns) {
    throw new FileError(`its shape is [${shape.join(", ")}], and this model takes ${mels} bands`);
  }
  const [across, along] = columns === mels ? steps : steps.reverse();
  const size = Number(type[1]);
  if (rows * columns * size > view.byteLength) throw new RangeError();
  const mel = Float32Array.from({ length: rows * columns }, (_, i) =>
    READERS[type](
      view,
      first + size * (Math.floor(i / mels) * across + (i % mels) * along),
      little,
    ),
  );
  if (!mel.every(Number.isFinite)) throw new FileError("it holds NaN or infinite values");
  return mel;
}

function npy(view) {
  const [start, length] =
    view.getUint8(6) === 1 ? [10, view.getUint16(8, true)] : [12, view.getUint32(8, true)];
  const header = text(view.buffer, start, length);
  const [, order, type] = /'descr':\s*'([<>|=])(\w+)'/.exec(header) ?? [];
  const shape = /'shape':\s*\(([^)]*)\)/.exec(header)[1].match(/\d+/g)?.map(Number) ?? [];
  const inner = /'fortran_order':\s*True/.test(header) ? (i) => [0, i] : (i) => [i + 1];
  const strides = shape.map((_, i) => shape.slice(...inner(i)).reduce((a, b) => a * b, 1));
  return {
    view,
    type: /^[fO]/.test(type) && type,
    little: order !== ">",
    first: start + length,
    shape,
    strides,
  };
}

/** Since PyTorch 1.6: a zip archive, not compressed, with the pickle and each storage. */
function archive(view) {
  let end = view.byteLength - 22;
  while (view.getUint32(end, true) !== 0x06054b50) end--;
  const starts = new Map();
  for (let at = view.getUint32(end + 16, true); view.getUint32(at, true) === 0x02014b50;) {
    const [name, extra, comment] = [28, 30, 32].map((i) => view.getUint16(at + i, true));
    if (view.getUint16(at + 10, true)) throw new Convertible("it is compressed");
    const local = view.getUint32(at + 42, true);
    const start = local + 30 + view.getUint16(local + 26, true) + view.getUint16(local + 28, true);
    starts.set(text(view.buffer, at + 46, name).replace(/^[^/]*\//, ""), start);
    at += 46 + name + extra + comment;
  }
  const [tensor] = unpickle(view, starts.get("data.pkl"));
  return located(tensor, view, (key) => starts.get(`data/${key}`));
}

/** Before that: three pickles of headers, the tensor's, a list of keys, and then the storage. */
function oldTorch(view) {
  let [at, tensor] = [0, null];
  for (let i = 0; i < 4; i++) [tensor, at] = unpickle(view, at);
  return located(tensor, view, () => unpickle(view, at)[1] + 8);
}

function located(call, view, startOf) {
  if (call?.name?.includes("_rebuild_parameter")) call = call.given[0];
  if (!call?.name?.includes("_rebuild_tensor")) {
    throw new Convertible("it holds a dict or a list, and not one bare tensor");
  }
  const [[, storage, key], offset, shape, strides] = call.given;
  const type = STORAGES[/(\w+)Storage/.exec(storage)[1]];
  return { view, type, first: startOf(key) + offset * Number(type?.[1]), shape, strides };
}

/** The few opcodes that a tensor's pickle has. A call stays a description, `{name, given}`. */
function unpickle(view, at) {
  const [stack, marks, memo] = [[], [], []];
  const number = (size) =>
    view[{ 1: "getUint8", 2: "getUint16", 4: "getInt32" }[size]]((at += size) - size, true);
  const string = (size) => text(view.buffer, (at += Math.max(size, 0)) - size, size);
  const line = () => string(text(view.buffer, at, 200).indexOf("\n") + 1).trim();
  const tuple = (count) => stack.push(stack.splice(stack.length - count));
  const remember = (size) => (memo[number(size)] = stack.at(-1));
  const actions = {
    "\x80": () => number(1),
    "\x8a": () => stack.push(string(number(1))),
    "\x85": () => tuple(1),
    "\x86": () => tuple(2),
    "\x87": () => tuple(3),
    "(": () => marks.push(stack.length),
    c: () => stack.push(`${line()}.${line()}`),
    X: () => stack.push(string(number(4))),
    U: () => stack.push(string(number(1))),
    K: () => stack.push(number(1)),
    M: () => stack.push(number(2)),
    J: () => stack.push(number(4)),
    t: () => tuple(stack.length - marks.pop()),
    R: () => stack.push({ given: stack.pop(), name: String(stack.pop()) }),
    q: () => remember(1),
    r: () => remember(4),
    h: () => stack.push(memo[number(1)]),
    a: () => stack.pop(),
    e: () => stack.splice(marks.pop()),
    u: () => stack.splice(marks.pop()),
    Q: () => {},
  };
  for (;;) {
    const code = String.fromCharCode(number(1));
    if (code === ".") return [stack.pop(), at];
    if ("N)]}\x88\x89".includes(code)) stack.push(null);
    else if (code in actions) actions[code]();
    else throw new Convertible("it holds a dict or a list, and not one bare tensor");
  }
}

function text(buffer, start, length) {
  return String.fromCharCode(...new Uint8Array(buffer.slice(start, start + length)));
}

function half(bits) {
  const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
  const size =
    exponent === 31 ? NaN : exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction / 2 ** 14;
  return bits >> 15 ? -size : size;
}
