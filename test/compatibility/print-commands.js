// Loaded ahead of the command line, this has it print all its commands in one run, in place of running one.
import { createRequire } from 'node:module';

const { Command } = createRequire(process.argv[1])('commander');

/** As a JSON Schema, so that commands are compared in the way that files are. */
function schemaOf({ variadic, argChoices, defaultValue }, takesValue) {
  const one = { type: takesValue ? 'string' : 'boolean', enum: argChoices };
  return { ...(variadic ? { type: 'array', items: one } : one), default: defaultValue };
}

function entriesOf(command, path) {
  const inputs = [
    ...command.registeredArguments.map((one, at) => [`argument ${at + 1}`, schemaOf(one, true), one.required]),
    ...command.options.flatMap((one) =>
      [one.long, one.short]
        .filter(Boolean)
        .map((flag) => [flag, schemaOf(one, one.required || one.optional), one.mandatory]),
    ),
  ];
  const schema = {
    properties: Object.fromEntries(inputs),
    required: inputs.filter(([, , isRequired]) => isRequired).map(([name]) => name),
  };
  const below = command.commands.flatMap((child) =>
    [child.name(), ...child.aliases()].flatMap((name) => entriesOf(child, `${path} ${name}`)),
  );
  return [[path, schema], ...below];
}

Command.prototype.parseAsync = async function printCommands() {
  console.log(JSON.stringify(Object.fromEntries(entriesOf(this, this.name()))));
};
