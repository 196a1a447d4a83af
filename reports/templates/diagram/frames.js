// Unpacks a diagram's data, and gives a function from the number of a moment to its state.
async function unpackStates({ network, moments, values }) {
  const [buses, lines] = [network.bus.length, network.line.length];
  const phases = network.busPhases ? 3 : 0;
  const width = (3 + phases) * buses + (2 + phases) * lines + network.controls.length;

  // Each frame is stored as its difference from the one before.
  const text = atob(values);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const table = new Int32Array(await new Response(unpacked).arrayBuffer());
  for (let i = width; i < table.length; i++) table[i] += table[i - width];

  return (number) => {
    let offset = number * width;
    const take = (count) => table.subarray(offset, (offset += count));
    const scaled = (count, unit) => new Float64Array(take(count)).map((value) => value * unit);
    return {
      ...moments[number],
      colour: take(buses),
      voltage: scaled(buses, 1e-4),
      opened: take(buses),
      isOpen: take(lines),
      amps: scaled(lines, 0.1),
      positions: take(network.controls.length),
      phaseVoltage: scaled(phases * buses, 1e-4),
      phaseAmps: scaled(phases * lines, 0.1),
    };
  };
}
