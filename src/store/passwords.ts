/** Removes the URL and its password, encoded or not, from an error's text. Servers and drivers may quote them. */
export function withoutPassword(text: string, url: string): string {
  const written = [/^\w+:\/\/[^:@]*:(.+)@/.exec(url)?.[1], /[?&]password=([^&]+)/.exec(url)?.[1]];
  const secrets = written.flatMap((secret) => (secret ? [secret, decoded(secret)] : []));
  return [url, ...secrets].reduce((clean, secret) => clean.replaceAll(secret, '***'), text);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
