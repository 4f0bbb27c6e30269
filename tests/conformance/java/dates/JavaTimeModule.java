package com.fasterxml.jackson.datatype.jsr310;

/** Debian has no Jackson module for dates. The generated client registers it, though no model holds a date type. */
public class JavaTimeModule extends com.fasterxml.jackson.databind.module.SimpleModule {}
