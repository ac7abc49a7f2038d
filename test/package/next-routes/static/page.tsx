import { createClient } from 'lanyard-oidc';
import * as z from 'zod';

export default async function Static() {
  // A provider of its own, so that the rest of the app is built with placeholders.
  const { apiUrl, ...options } = JSON.parse(String(process.env.BUILD_PROVIDER));
  const service = createClient(options).service({ apis: apiUrl });
  const { sub } = await service.json(apiUrl, z.object({ sub: z.string() }));
  return <p>{`Built by ${sub}`}</p>;
}
