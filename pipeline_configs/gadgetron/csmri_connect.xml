<?xml version="1.0" encoding="UTF-8"?>
<!-- For Gadgetron: raw acquisitions go to a running `csmri serve` in its Gadgetron mode. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <external>
      <connect address="127.0.0.1" port="18000"/>
      <configuration>
        <property name="config" value="default"/>
      </configuration>
    </external>
  </stream>
</configuration>
