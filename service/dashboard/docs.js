// Without validatorUrl: null, Swagger UI would ask a public validator for a badge.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null });
