<?xml version="1.0" encoding="UTF-8"?>
{% macro name(text) %}<com:Name xml:lang="en">{{ text }}</com:Name>{% endmacro %}
{% macro identity(id) %}id="{{ id }}" agencyID="{{ agency }}" version="1.0"{% endmacro %}
{% macro concept(id) -%}
<str:ConceptIdentity><Ref id="{{ id }}" maintainableParentID="CS_{{ flow }}" maintainableParentVersion="1.0" agencyID="{{ agency }}" package="conceptscheme" class="Concept"/></str:ConceptIdentity>
{%- endmacro %}
{% macro coded(id) -%}
<str:LocalRepresentation><str:Enumeration><Ref {{ identity("CL_" ~ flow ~ "_" ~ id) }} package="codelist" class="Codelist"/></str:Enumeration></str:LocalRepresentation>
{%- endmacro %}
{% macro typed(kind) %}<str:LocalRepresentation><str:TextFormat textType="{{ kind }}"/></str:LocalRepresentation>{% endmacro %}
{% macro attribute(id, representation, status="Conditional") -%}
<str:Attribute id="{{ id }}" assignmentStatus="{{ status }}">{{ concept(id) }}{{ representation }}<str:AttributeRelationship><str:PrimaryMeasure><Ref id="OBS_VALUE"/></str:PrimaryMeasure></str:AttributeRelationship></str:Attribute>
{%- endmacro %}
<mes:Structure xmlns:mes="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/message" xmlns:str="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/structure" xmlns:com="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/common">
<mes:Header>
  <mes:ID>{{ flow }}-{{ release.wave }}-v{{ release.vintage }}</mes:ID>
  <mes:Test>false</mes:Test>
  <mes:Prepared>{{ release.time.isoformat(timespec="seconds") }}</mes:Prepared>
  <mes:Sender id="{{ agency | replace(".", "_") }}"/>
</mes:Header>
<mes:Structures>
<str:Dataflows>
  <str:Dataflow {{ identity(flow) }}>
    {{ name(release.title) }}
    <str:Structure><Ref {{ identity("DSD_" ~ flow) }} package="datastructure" class="DataStructure"/></str:Structure>
  </str:Dataflow>
</str:Dataflows>
<str:Codelists>
  {% for id, codes in code_lists.items() %}
  <str:Codelist {{ identity("CL_" ~ flow ~ "_" ~ id) }}>
    {{ name(concepts[id]) }}
    {% for code, label in codes.items() %}
    <str:Code id="{{ code }}">{{ name(label) }}</str:Code>
    {% endfor %}
  </str:Codelist>
  {% endfor %}
</str:Codelists>
<str:Concepts>
  <str:ConceptScheme {{ identity("CS_" ~ flow) }}>
    {{ name(release.title) }}
    {% for id, title in concepts.items() %}
    <str:Concept id="{{ id }}">{{ name(title) }}</str:Concept>
    {% endfor %}
  </str:ConceptScheme>
</str:Concepts>
<str:DataStructures>
  <str:DataStructure {{ identity("DSD_" ~ flow) }}>
    {{ name(release.title) }}
    <str:DataStructureComponents>
      <str:DimensionList id="DimensionDescriptor">
        {% for id in dimensions %}
        <str:Dimension id="{{ id }}" position="{{ loop.index }}">{{ concept(id) }}{{ coded(id) }}</str:Dimension>
        {% endfor %}
        <str:TimeDimension id="TIME_PERIOD" position="{{ dimensions | length + 1 }}">{{ concept("TIME_PERIOD") }}{{ typed("ObservationalTimePeriod") }}</str:TimeDimension>
      </str:DimensionList>
      <str:AttributeList id="AttributeDescriptor">
        {{ attribute("OBS_STATUS", coded("OBS_STATUS"), "Mandatory") }}
        {{ attribute("OBS_STATUS_1", coded("OBS_STATUS")) }}
        {{ attribute("CONF_STATUS", coded("CONF_STATUS"), "Mandatory") }}
        {% for id in precision %}
        {{ attribute(id, typed("Double")) }}
        {% endfor %}
        {{ attribute("COMMENT_OBS", typed("String")) }}
      </str:AttributeList>
      <str:MeasureList id="MeasureDescriptor">
        <str:PrimaryMeasure id="OBS_VALUE">{{ concept("OBS_VALUE") }}{{ typed("Double") }}</str:PrimaryMeasure>
      </str:MeasureList>
    </str:DataStructureComponents>
  </str:DataStructure>
</str:DataStructures>
</mes:Structures>
</mes:Structure>
