export const POST = async (request) => Response.json({ size: (await request.arrayBuffer()).byteLength });
