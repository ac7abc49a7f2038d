export default { experimental: JSON.parse(process.env.EXPERIMENTAL ?? '{}') };
