package org.openapitools.client;

/** In place of the generated class, which needs Jackson's module for dates. */
public class RFC3339JavaTimeModule extends com.fasterxml.jackson.databind.module.SimpleModule {}
