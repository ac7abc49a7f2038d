/** The addresses that an app registers. With several providers, each ends in the provider's `name`. */
export const routeOf = (baseUrl, name) => (route) => `${baseUrl}/auth/${route}${name ? `/${name}` : ''}`;
