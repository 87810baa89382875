<?xml version="1.0" encoding="UTF-8"?>
<!-- For Gadgetron: raw acquisitions go to a csmri process that it starts for each scan. -->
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
      <execute name="gadgets.external" target="recon" type="python"/>
      <configuration>
        <property name="config" value="default"/>
      </configuration>
    </external>
  </stream>
</configuration>
