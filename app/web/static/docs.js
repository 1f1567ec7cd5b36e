// By default Swagger UI would send the document's address to a validator on another host.
SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#swagger-ui",
  deepLinking: true,
  validatorUrl: null,
  defaultModelsExpandDepth: 0,
  // With this header, "Try it out" may use the cookie of whoever has signed in to the pages.
  requestInterceptor: (request) => ({ ...request, headers: { ...request.headers, "X-SigLasso-Page": "1" } }),
});
