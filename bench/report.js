const COLUMNS = [
  'Work',
  'Server',
  'Requests/s',
  'Range',
  'p99',
  'CPU a request',
  'Core used',
  'Memory',
  'Countersign is',
];

const whole = (value) => Math.round(value).toLocaleString('en-US');

export function median(samples, figure) {
  const sorted = samples.map((sample) => sample[figure]).sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** One line for each contender of a row, whose first is the gateway. */
export function summarise({ work, maxMegabytes }, contenders) {
  const gatewayRate = median(contenders[0].samples, 'rate');
  return contenders.map(({ name, target, samples }, index) => {
    const rates = samples.map(({ rate }) => rate);
    const ratio = gatewayRate / median(samples, 'rate');
    const { megabytes } = samples.at(-1);
    const cells = [
      work,
      name,
      whole(median(samples, 'rate')),
      `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`,
      `${median(samples, 'p99Ms').toFixed(1)} ms`,
      `${whole(median(samples, 'cpuMicros'))} µs`,
      `${whole(median(samples, 'coreShare') * 100)}%`,
      `${whole(megabytes)} MB`,
      index === 0 ? '' : `${ratio.toFixed(2)} times`,
    ];
    const isLarge =
      index === 0 && megabytes >= maxMegabytes && `${work}: ${whole(megabytes)} MB, over ${maxMegabytes}.`;
    const isSlow = ratio < target && `${work}: ${ratio.toFixed(2)} times ${name}, short of ${target.toFixed(2)}.`;
    return { cells, miss: isLarge || isSlow || undefined };
  });
}

export function markdownTable(lines) {
  const rows = [COLUMNS, COLUMNS.map(() => '---'), ...lines.map(({ cells }) => cells)];
  return rows.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
