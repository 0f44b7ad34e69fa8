import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { locateSigningKeys } from '../config/load.js';
import { toJsonText, writeWholeFile } from '../config/write-file.js';
import { ALGORITHM_NAMES, type Algorithm } from '../keys/algorithms.js';
import { createKeys, rotateKeys } from '../keys/keyring.js';
import { generateSigningKey, type SigningKey } from '../keys/signing-key.js';
import { configOption, UsageError } from './terminal.js';

export function addKeyCommands(program: Command): void {
  program
    .command('keygen')
    .description('make a key pair for an agent, or for signing bundles')
    .option('--out <file>', 'the private JWK; the public one goes beside it, ending in .pub', 'countersign.key')
    .addOption(new Option('--alg <name>', 'the algorithm').choices(ALGORITHM_NAMES).default('Ed25519'))
    .option('--kid <name>', "the key's name; its thumbprint when absent")
    .action(({ out, alg, kid }: { out: string; alg: Algorithm; kid?: string }) => {
      const key = generateSigningKey(alg, kid);
      const publicFile = writeKeyPair(key, out);
      console.log(`Private key  ${out}\nPublic key   ${publicFile}\nSubject      urn:jkt:sha-256:${key.thumbprint}`);
    });

  const keys = program.command('keys').description("manage the gateway's own signing keys");
  keys
    .command('create')
    .description('make a key file for replicas to share; a single gateway makes its own')
    .argument('<file>')
    .action((file: string) => {
      if (existsSync(file)) throw new UsageError(`${file} exists. To replace its key, run "keys rotate".`);
      createKeys(file);
      console.log(`Wrote ${file}. Name it in the config as "signing_keys".`);
    });
  keys
    .command('rotate')
    .description('sign with a new key from now on; a running gateway follows within a second')
    .argument('[file]', "the key file; the config's when absent")
    .addOption(configOption())
    .action((named: string | undefined, { config }: { config: string }) => {
      const file = named ?? locateSigningKeys(config);
      if (!existsSync(file)) throw new UsageError(`There is no ${file} yet. The gateway makes it on its first start.`);
      const { kid, retiredKid, publishedUntil } = rotateKeys(file, Date.now());
      console.log(`Signing with ${kid}.\n${retiredKid} stays published until ${publishedUntil.toISOString()}.`);
    });
}

/** Never overwrites a key. Returns the name of the public key's file. */
export function writeKeyPair(key: SigningKey, file: string): string {
  const publicFile = `${file.replace(/\.(key|jwk|json)$/, '')}.pub`;
  const taken = (name: string): UsageError => new UsageError(`${name} exists. Choose another name, or remove it.`);
  if (existsSync(publicFile)) throw taken(publicFile);
  if (!writeWholeFile(file, toJsonText(key.exportPrivateJwk()), { isPrivate: true, keepExisting: true })) {
    throw taken(file);
  }
  writeWholeFile(publicFile, toJsonText(key.publicJwk));
  return publicFile;
}
