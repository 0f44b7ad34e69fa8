const COLUMNS = ['Work', 'Server', 'Requests/s', 'Range', 'p99', 'CPU a request', 'Core used', 'Countersign is'];

const whole = (value) => Math.round(value).toLocaleString('en-US');

function median(samples, figure) {
  const sorted = samples.map((sample) => sample[figure]).sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** One line for each contender of a row, whose first is the gateway. */
export function summarise(work, contenders) {
  const gatewayRate = median(contenders[0].samples, 'rate');
  return contenders.map(({ name, target, samples }, index) => {
    const rates = samples.map(({ rate }) => rate);
    const ratio = gatewayRate / median(samples, 'rate');
    const cells = [
      work,
      name,
      whole(median(samples, 'rate')),
      `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`,
      `${median(samples, 'p99Ms').toFixed(1)} ms`,
      `${whole(median(samples, 'cpuMicros'))} µs`,
      `${whole(median(samples, 'coreShare') * 100)}%`,
      index === 0 ? '' : `${ratio.toFixed(2)} times`,
    ];
    const isMissed = target !== undefined && ratio < target;
    return { cells, miss: isMissed ? `${work}: ${ratio.toFixed(3)} times ${name}, short of ${target}.` : undefined };
  });
}

export function markdownTable(lines) {
  const rows = [COLUMNS, COLUMNS.map(() => '---'), ...lines.map(({ cells }) => cells)];
  return rows.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
