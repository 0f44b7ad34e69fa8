/** An OAuth client's Basic credentials. RFC 6749 section 2.3.1 has both halves form-encoded first. */
export function basicCredentials(client: { readonly client_id: string; readonly client_secret: string }): string {
  const encode = (text: string): string => new URLSearchParams({ '': text }).toString().slice(1);
  return Buffer.from(`${encode(client.client_id)}:${encode(client.client_secret)}`).toString('base64');
}
